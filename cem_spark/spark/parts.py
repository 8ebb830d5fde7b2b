"""Distributed data as one large value per partition, and the moves between partitions.

The JVM only carries bytes here. It never sees rows, so a step costs no query planning, no code
generation and no per-row conversion. Every RDD made by `route` with the same count has the same
partitioner, which lets `beside` pair partitions without a shuffle.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyspark import RDD, StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from cem_spark.arrays import Array, encode, groups, numbers, stable_hash, sum_by

T = TypeVar("T")
U = TypeVar("U")
BATCH_ROWS = 200_000


def _itself(partition: int) -> int:
    return partition


def route(parts: RDD[T], count: int, split: Callable[[T], Iterable[tuple[int, U]]]) -> RDD[Any]:
    """Shuffle the `(partition, message)` pairs that `split` makes of each value."""
    return parts.flatMap(split).partitionBy(count, _itself)


def gather(routed: RDD[Any], build: Callable[[list[Any]], U]) -> RDD[U]:
    """One value per partition, from its messages. They arrive in no fixed order."""
    return routed.mapPartitions(lambda pairs: [build([message for _, message in pairs])], True)


def each(parts: RDD[T], function: Callable[[T], U]) -> RDD[U]:
    return parts.map(function, preservesPartitioning=True)


def numbered(parts: RDD[T], function: Callable[[int, T], U]) -> RDD[U]:
    return parts.mapPartitionsWithIndex(lambda i, values: (function(i, v) for v in values), True)


def beside(parts: RDD[T], others: list[RDD[Any]], function: Callable[..., U]) -> RDD[U]:
    """Call `function(value, *other values)` partition by partition."""
    together: RDD[Any] = parts
    for other in others:
        together = together.union(other)
    if together.getNumPartitions() != parts.getNumPartitions():
        raise AssertionError("parts must share a partitioner")
    return together.mapPartitions(lambda values: [function(*values)], True)


def receive(parts: RDD[T], routed: RDD[Any], function: Callable[[T, list[Any]], U]) -> RDD[U]:
    """Call `function(value, messages)` partition by partition."""
    return beside(parts, [routed], lambda value, *pairs: function(value, [m for _, m in pairs]))


def keep(parts: RDD[T]) -> RDD[T]:
    """Cache. Spark frees the blocks once nothing refers to the RDD."""
    return parts.persist(StorageLevel.MEMORY_AND_DISK)


def release(cached: list[RDD[Any]]) -> None:
    for parts in cached:
        parts.unpersist()


def reshuffled(parts: RDD[T]) -> RDD[T]:
    """The same values behind a shuffle, which keeps tasks from carrying a loop's whole lineage."""
    tagged = numbered(parts, lambda i, value: (i, value))
    return gather(route(tagged, parts.getNumPartitions(), lambda pair: [pair]), lambda m: m[0])


def by_hash(table: pa.Table, column: str, count: int) -> Iterator[tuple[int, pa.Table]]:
    for partition, rows in groups(stable_hash(table[column]) % count):
        yield partition, table.take(rows)


def stack(tables: list[pa.Table], schema: pa.Schema) -> pa.Table:
    return pa.concat_tables([schema.empty_table(), *tables]).combine_chunks()


def totals_by_user(parts: RDD[T], shares: Callable[[T], pa.Table]) -> RDD[Any]:
    """Sum integer columns by `uid` over all partitions, and send each its own users' totals.

    `shares` gives one row per user. Pass the result to `receive`, and its messages to `totals`.
    """
    count = parts.getNumPartitions()

    def ask(numbered_value: tuple[int, T]) -> Iterator[tuple[int, tuple[int, Array, pa.Table]]]:
        origin, value = numbered_value
        table = shares(value)
        for partition, rows in groups(stable_hash(table["uid"]) % count):
            yield partition, (origin, rows, table.take(rows))

    asked = route(numbered(parts, lambda i, value: (i, value)), count, ask)
    return route(gather(asked, _answer), count, lambda answers: answers)


def _answer(asks: list[tuple[int, Array, pa.Table]]) -> list[tuple[int, tuple[Array, Any]]]:
    if not asks:
        return []
    table = pa.concat_tables([ask[2] for ask in asks])
    user, names = encode(table["uid"])
    sums = {
        name: sum_by(user, numbers(table[name]), len(names))[user]
        for name in table.column_names
        if name != "uid"
    }
    # Marks one asker per user, so that users can be counted without another shuffle.
    sums["first"] = np.zeros(len(user), np.int64)
    sums["first"][np.unique(user, return_index=True)[1]] = 1
    answers, low = [], 0
    for origin, rows, _ in asks:
        answers.append((origin, (rows, {k: v[low : low + len(rows)] for k, v in sums.items()})))
        low += len(rows)
    return answers


def totals(answers: list[tuple[Array, dict[str, Array]]], column: str) -> Array:
    """One column of `totals_by_user`, in the order of the rows that asked."""
    values = np.empty(sum(len(rows) for rows, _ in answers), np.int64)
    for rows, sums in answers:
        values[rows] = sums[column]
    return values


def from_frame(
    frame: DataFrame, convert: Callable[[Iterator[pa.RecordBatch]], Iterable[T]]
) -> RDD[T]:
    """Whatever `convert` makes of each partition's Arrow batches."""

    def pack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for value in convert(batches):
            yield pa.record_batch([pa.array([pickle.dumps(value)], pa.binary())], ["value"])

    packed = frame.mapInArrow(pack, "value binary")  # type: ignore[arg-type]
    return packed.rdd.map(lambda row: pickle.loads(row[0]))


def to_frame(spark: SparkSession, tables: RDD[pa.Table], schema: pa.Schema) -> DataFrame:
    """The tables' rows as a DataFrame with the columns of `schema`."""

    def pack(table: pa.Table) -> Iterator[tuple[bytearray]]:
        for batch in table.select(schema.names).cast(schema).to_batches(BATCH_ROWS):
            yield (bytearray(batch.serialize()),)

    def unpack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for value in batch[0]:
                yield pa.ipc.read_record_batch(pa.py_buffer(value.as_py()), schema)

    packed = spark.createDataFrame(tables.flatMap(pack), "value binary", verifySchema=False)
    return packed.mapInArrow(unpack, from_arrow_schema(schema))  # type: ignore[arg-type]


def batched(batches: Iterable[pa.RecordBatch], size: int = 16 << 20) -> Iterator[pa.Table]:
    """Spark's small batches, joined into tables of about `size` bytes."""
    held: list[pa.RecordBatch] = []
    held_bytes = 0
    for batch in batches:
        held.append(batch)
        held_bytes += batch.nbytes
        if held_bytes >= size:
            yield pa.Table.from_batches(held).combine_chunks()
            held, held_bytes = [], 0
    if held:
        yield pa.Table.from_batches(held).combine_chunks()
