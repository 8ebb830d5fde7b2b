"""Array kernels as steps between DataFrames, with typed columns in and out."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from cem_spark.arrays import stable_hash
from cem_spark.serialising import table_from_bytes, table_to_bytes
from cem_spark.spark.schemas import to_spark, with_ordinary_types
from cem_spark.spark.session import is_remote

Batches = Iterator[pa.RecordBatch]
Kernel = Callable[[Batches], Iterable[pa.Table]]
Record = dict[str, Any]
BATCH_ROWS, BATCH_BYTES = 100_000, 16 << 20
PARTITIONS_PER_ID = 4  # where Spark can only place rows by hash, so that few ids share a partition


def map_arrow(frame: DataFrame, kernel: Kernel, schema: pa.Schema) -> DataFrame:
    """Run `kernel` on each partition. Its tables need the columns of `schema`, in any order."""

    def run(batches: Iterable[pa.RecordBatch]) -> Batches:
        for table in kernel(map(with_ordinary_types, batches)):
            for part in slices(table.select(schema.names).cast(schema)):
                yield from part.to_batches(BATCH_ROWS)

    return frame.mapInArrow(run, to_spark(schema))


def map_partitions(
    frame: DataFrame, function: Callable[[Record], Iterable[Record]], schema: pa.Schema
) -> DataFrame:
    """Replace each of a few large rows by those that `function` gives, through `mapPartitions`.

    Spark Connect has no RDDs, so there it is `mapInArrow`, the DataFrame form of the same.
    """

    def on_rows(rows: Iterable[Any]) -> Iterator[Record]:
        for row in rows:
            yield from function(row.asDict())

    def on_batches(batches: Batches) -> Iterator[pa.Table]:
        for batch in batches:
            for row in batch.to_pylist():
                yield pa.Table.from_pylist(list(function(row)), schema)

    spark = frame.sparkSession
    if is_remote(spark):
        return map_arrow(frame, on_batches, schema)
    mapped: Any = frame.rdd.mapPartitions(on_rows)
    return spark.createDataFrame(mapped, to_spark(schema), verifySchema=False)


def batched(batches: Iterable[pa.RecordBatch], size: float = BATCH_BYTES) -> Iterator[pa.Table]:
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


def whole_partition(batches: Batches) -> Iterator[pa.Table]:
    """One table, or none if the partition is empty."""
    return batched(batches, math.inf)


def slices(table: pa.Table, size: int = BATCH_BYTES) -> Iterator[pa.Table]:
    """Parts of about `size` bytes, since a row may hold long lists."""
    rows = len(table) * size // max(table.nbytes, 1) + 1
    return (table.slice(low, rows) for low in range(0, len(table), rows))


def empty(spark: SparkSession, schema: pa.Schema) -> DataFrame:
    nulls = (F.lit(None).cast(field.dataType).alias(field.name) for field in to_spark(schema))
    return spark.range(0).select(*nulls)


def join(left: DataFrame, right: DataFrame, on: str | list[str], how: str = "inner") -> DataFrame:
    """Never a broadcast: Spark guesses a kernel's output from its input, often far too low."""
    return left.join(right.hint("merge"), on, how)


def hash_join(
    left: DataFrame, right: DataFrame, on: str | list[str], partitions: int, how: str = "inner"
) -> DataFrame:
    """Where a partition of `right` fits in a hash table, which spares sorting `left`."""
    keys = [on] if isinstance(on, str) else on
    right = right.repartition(partitions, *keys).hint("shuffle_hash")
    return left.repartition(partitions, *keys).join(right, keys, how)


def partition_by_id(frame: DataFrame, column: str, count: int) -> DataFrame:
    """Each id from 0 to `count` whole in one partition; from Spark 4.1, one of its own."""
    if hasattr(type(frame), "repartitionById") and frame.sparkSession.version >= "4.1":
        return frame.repartitionById(count, column)
    return frame.repartition(PARTITIONS_PER_ID * count, column)


def waves(cores: int, needed: float) -> int:
    """A number of partitions that leaves no core idle in the last wave of tasks."""
    return cores * max(1, math.ceil(needed / cores))


def to_table(frame: DataFrame, schema: pa.Schema) -> pa.Table:
    """Collect. Callers state the limit that makes this safe."""
    if hasattr(type(frame), "toArrow"):
        return frame.toArrow().cast(schema)

    # Spark 3.5 collects only as rows, so each batch comes as one row of bytes.
    def as_bytes(batches: Batches) -> Iterator[pa.Table]:
        return (pa.table({"batch": [table_to_bytes(batch)]}) for batch in batches)

    rows = map_arrow(frame, as_bytes, pa.schema([("batch", pa.binary())])).collect()
    tables = [table_from_bytes(row["batch"]).cast(schema) for row in rows]
    return pa.concat_tables([schema.empty_table(), *tables])


def collect_each(**small: DataFrame) -> dict[str, list[Row]]:
    """The rows of several small frames, from one job. A sorted one with a limit keeps its order."""
    tagged = (frame.select(F.struct("*").alias(name)) for name, frame in small.items())
    rows = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), tagged).collect()
    return {name: [row[name] for row in rows if row[name] is not None] for name in small}


def checksum(frame: DataFrame) -> int:
    """Of distinct rows, in any order."""
    return frame.selectExpr("nvl(bit_xor(xxhash64(*)), 0)").collect()[0][0]


def sample(frame: DataFrame, text: str, count: int) -> DataFrame:
    """The rows whose `text` has the lowest hashes: the same sample in every run."""

    def hashed(batches: Iterable[pa.RecordBatch]) -> Batches:
        for batch in batches:
            keys = pa.array(stable_hash(batch[text]))
            yield pa.record_batch([*batch.columns, keys], [*batch.schema.names, "hash"])

    schema = frame.withColumn("hash", F.lit(0).cast("long")).schema
    return frame.mapInArrow(hashed, schema).sort("hash", text).limit(min(count, 2**31 - 1))
