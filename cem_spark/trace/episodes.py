"""Users with their totals, and the episodes that carry those totals to the kernels."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import numbers
from cem_spark.errors import InputError
from cem_spark.spark.frames import Batches, batched, hash_join
from cem_spark.spark.store import Store
from cem_spark.trace.nesting import CLEAN, rows_of

APPEAL_UNIT = 1024  # an episode's appeal, the root of its size, is summed as an integer
# The episodes a user joined, the reposts they made, and the reposts that their originals drew.
# Reach sums the appeal of the episodes they wrote, and exposure of all they joined.
TOTALS = [(name, pa.int64()) for name in ("activity", "reposts", "drawn", "reach", "exposure")]
USER = ("user", pa.int64())  # the user's first row, which stands for the uid in arrays
USERS = pa.schema([("uid", pa.string()), USER, *TOTALS])
_OF_ROW = ("row", "episode", "posted", "size", "uid", "t", "before")
EPISODES = pa.schema([*map(CLEAN.field, _OF_ROW), USER, *TOTALS])
MAX_BROADCAST_USERS = 500_000
CHUNK_BYTES = 64 << 20


def _shares() -> dict[str, Column]:
    """What one row adds to its user's totals."""
    wrote = (F.col("before") == 0).cast("long")
    appeal = F.floor(F.sqrt("size") * APPEAL_UNIT + 0.5)
    return {
        "activity": F.lit(1).cast("long"),
        "reposts": 1 - wrote,
        "drawn": wrote * F.col("size"),
        "reach": wrote * appeal,
        "exposure": appeal,
    }


def users_of(nested: DataFrame) -> DataFrame:
    """USERS, from what `clean` gives."""
    rows = rows_of(nested.where("reason is null"), "uid", "before")
    totals = (F.sum(share).alias(name) for name, share in _shares().items())
    return rows.groupBy("uid").agg(F.min("row").alias("user"), *totals)


def with_totals(
    rows: DataFrame, users: DataFrame, count: int, partitions: int, store: Store
) -> DataFrame:
    """EPISODES, each whole in one partition and in order, with any further columns of both.

    `rows` are so already. `users` has `count` rows, and may lack those who appear once.
    """
    if count <= MAX_BROADCAST_USERS:  # no row moves, so each use repeats it and nothing is cached
        joined = rows.join(F.broadcast(users), "uid", "left")
    else:
        joined = hash_join(rows, users, "uid", partitions, "left")
        joined = store.cache(joined.repartition(partitions, "episode").sortWithinPartitions("row"))
    of_the_row = {"user": F.col("row"), **_shares()}
    totals = {name: F.coalesce(name, own) for name, own in of_the_row.items()}
    return joined.withColumns(totals).select(*rows.columns, *users.drop("uid").columns)


def whole_episodes(batches: Batches) -> Iterator[pa.Table]:
    """Rows in order, regrouped so that no episode is split."""
    held: list[pa.Table] = []
    for table in batched(batches, CHUNK_BYTES):
        authors = np.flatnonzero(numbers(table["before"]) == 0)
        if held and len(authors):
            yield _in_order([*held, table.slice(0, authors[0])])
            held, table = [], table.slice(authors[0])
        held.append(table)
    if held:
        yield _in_order(held)


def _in_order(parts: list[pa.Table]) -> pa.Table:
    """A platform that shuffles where it was told to broadcast must not cause a wrong graph."""
    table = pa.concat_tables(parts).combine_chunks()
    is_author = numbers(table["before"]) == 0
    follows_last_row = np.append(False, np.diff(numbers(table["row"])) == 1)
    if not (is_author | follows_last_row).all():
        raise InputError(
            "Spark reordered an episode's rows, as it does when it ignores a broadcast hint. Set "
            "spark.sql.optimizer.disableHints to false."
        )
    return table


def timestamp(name: str = "t") -> Column:
    """A column of nanoseconds for users. Spark's timestamps stop at microseconds."""
    return F.expr(f"timestamp_micros(({name} - pmod({name}, 1000)) div 1000) as {name}")
