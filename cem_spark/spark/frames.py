"""Array kernels as steps between DataFrames, with typed columns in and out."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import ArrayType

from cem_spark.arrays import Array, stable_hash, struct_of, table_of

Batches = Iterator[pa.RecordBatch]
Kernel = Callable[[Batches], Iterable[pa.Table]]
BATCH_ROWS, BATCH_BYTES = 100_000, 16 << 20
# What a kernel counted along the way: a few rows a shard.
COUNTS = pa.schema([("name", pa.string()), ("count", pa.int64())])


def batchwise(kernel: Kernel, schema: pa.Schema) -> Callable[[Batches], Batches]:
    def run(batches: Batches) -> Batches:
        for table in kernel(batches):
            rows = len(table) * BATCH_BYTES // max(table.nbytes, 1)  # a row may hold long lists
            yield from table.select(schema.names).cast(schema).to_batches(min(rows + 1, BATCH_ROWS))

    return run


def map_arrow(frame: DataFrame, kernel: Kernel, schema: pa.Schema) -> DataFrame:
    run: Any = batchwise(kernel, schema)
    return frame.mapInArrow(run, from_arrow_schema(schema))


def batched(batches: Iterable[pa.RecordBatch], size: int = BATCH_BYTES) -> Iterator[pa.Table]:
    """Spark's small batches, joined into tables of about `size` bytes."""
    held: list[pa.RecordBatch] = []
    held_bytes = 0
    for batch in batches:
        held.append(batch)
        held_bytes += batch.nbytes
        if held_bytes >= size:
            yield pa.Table.from_batches(held).combine_chunks()
            held, held_bytes = [], 0
    if held_bytes:
        yield pa.Table.from_batches(held).combine_chunks()


def several(**schemas: pa.Schema) -> pa.Schema:
    """For a kernel with several outputs: one struct column each, of which a row fills one."""
    return pa.schema([(name, pa.struct(list(schema))) for name, schema in schemas.items()])


def as_several(schema: pa.Schema, **tables: pa.Table) -> Iterator[pa.Table]:
    for name, table in tables.items():
        own = table.select([field.name for field in schema.field(name).type])
        columns = [
            struct_of(own).cast(field.type)
            if field.name == name
            else pa.nulls(len(own), field.type)
            for field in schema
        ]
        yield pa.table(columns, schema=schema)


def output(frame: DataFrame, name: str) -> DataFrame:
    """One of a kernel's several outputs."""
    return frame.where(f"{name} is not null").select(f"{name}.*")


def beside(frame: DataFrame, key: str, **others: DataFrame) -> DataFrame:
    """Several inputs for one kernel: `frame`'s rows, then the others' in a struct column each."""
    # Spark 4.1 takes quadratic time to turn a run of null lists into Arrow.
    lists = [field for field in frame.schema if isinstance(field.dataType, ArrayType)]
    empty = [F.array().cast(field.dataType).alias(field.name) for field in lists]
    for name, other in others.items():
        own = F.struct(*(column for column in other.columns if column != key)).alias(name)
        frame = frame.unionByName(other.select(key, own, *empty), allowMissingColumns=True)
    return frame


def one_side(table: pa.Table, name: str) -> pa.Table:
    return table_of(table[name].drop_null())


def counts_table(counts: Counter[str]) -> pa.Table:
    return pa.table([list(counts), list(counts.values())], schema=COUNTS)


def summed_counts(counts: DataFrame) -> Counter[str]:
    return sum((Counter({name: count}) for name, count in counts.collect()), Counter())


def join(left: DataFrame, right: DataFrame, on: str | list[str], how: str = "inner") -> DataFrame:
    """Never a broadcast: Spark guesses a kernel's output from its input, often far too low."""
    return left.join(right.hint("merge"), on, how)


def labels(count: int) -> Array:
    """For each of `count` partitions, an int that `repartition` sends to it."""
    tried = np.arange(count * 32, dtype=np.uint32)

    def turned(x: Array, bits: int) -> Array:
        return x << np.uint32(bits) | x >> np.uint32(32 - bits)

    # Murmur3 with Spark's seed. Were that to change, partitions would only be less even.
    h = turned(tried * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593) ^ np.uint32(42)
    h = (turned(h, 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ np.uint32(4)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        h = (h ^ h >> np.uint32(shift)) * np.uint32(factor)
    return np.unique(h.view(np.int32) % count, return_index=True)[1]


def waves(cores: int, needed: float) -> int:
    """A number of partitions that leaves no core idle in the last wave of tasks."""
    return cores * max(1, math.ceil(needed / cores))


def to_table(frame: DataFrame, schema: pa.Schema) -> pa.Table:
    """Collect. Callers state the limit that makes this safe."""
    if hasattr(type(frame), "toArrow"):
        return frame.toArrow().cast(schema)
    batches = cast(Any, frame)._collect_as_arrow()  # Spark 3.5
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


def sample(frame: DataFrame, text: str, count: int) -> list[Any]:
    """The rows whose `text` has the lowest hashes: the same sample in every run."""

    def hashed(batches: Batches) -> Batches:
        for batch in batches:
            keys = pa.array(stable_hash(batch[text]))
            yield pa.record_batch([*batch.columns, keys], [*batch.schema.names, "hash"])

    schema = frame.withColumn("hash", F.lit(0).cast("long")).schema
    return frame.mapInArrow(hashed, schema).sort("hash", text).take(min(count, 2**31 - 1))  # type: ignore[arg-type]
