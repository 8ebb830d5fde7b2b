import pyarrow as pa

from cem_spark.arrays import stable_hash


def load_compiler():
    stable_hash(pa.array(["a"]))
