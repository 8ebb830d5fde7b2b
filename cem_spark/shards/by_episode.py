"""A kernel on whole episodes, with further values for some of their rows.

Both travel as lists, and meet in one partition by the numbers of their rows. That is several times
quicker than a join of single rows, and needs no ids.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import flat, numbers, owners, with_columns
from cem_spark.spark import frames, lists
from cem_spark.trace.cleaning import ROWS_IN_A_PARTITION
from cem_spark.trace.episodes import unnested
from cem_spark.trace.prepared import Prepared

Fields = list[tuple[str, pa.DataType]]


def schema_of(fields: Fields) -> pa.Schema:
    """The schema of values for rows: each field as a list, beside the list of their `rows`."""
    return pa.schema([lists.PART, *lists.lists_of([("rows", pa.int64()), *fields])])


def packed(values: pa.Table) -> pa.Table:
    """A table with a column `rows` as values for those rows."""
    return lists.packed(values, numbers(values["rows"]) // ROWS_IN_A_PARTITION)


def of_rows(values: DataFrame, fields: Fields) -> DataFrame:
    """Values from a frame with a row for each `row`."""
    given = values.select(F.col("row").alias("rows"), *dict(fields))
    return frames.map_arrow(given, lambda own: map(packed, frames.batched(own)), schema_of(fields))


def of_users(trace: Prepared, values: DataFrame, fields: Fields) -> DataFrame:
    """Values for all rows of some users, from a frame with a row for each `uid`."""
    names, users = list(dict(fields)), trace.numbered_users.ranked.select("uid", "rows")

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches):
            bounds, rows = flat(table["rows"])
            yield packed(table.select(names).take(owners(bounds)).append_column("rows", rows))

    given = frames.hash_join(users, values.select("uid", *names), "uid", trace.partitions)
    return frames.map_arrow(given.drop("uid"), kernel, schema_of(fields))


def of_episodes(episodes: DataFrame, name: str) -> DataFrame:
    """Values from one list of another frame of episodes."""
    part = f"int(row div {ROWS_IN_A_PARTITION}) as part"
    return episodes.selectExpr(part, f"sequence(row, row + size({name}) - 1) as rows", name)


def apply(
    trace: Prepared,
    episodes: DataFrame,
    kernel: Callable[[pa.Table], Iterable[pa.Table]],
    schema: pa.Schema,
    *values: DataFrame,
) -> DataFrame:
    """Call `kernel` with the rows of whole episodes in order. A value that a row lacks is null.

    `episodes` has the author's `row`, and lists with an item for each row.
    """
    own = episodes.columns
    added = [[name for name in frame.columns if name not in ("part", "rows")] for frame in values]

    def run(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches, math.inf if added else frames.BATCH_BYTES):
            rows = unnested(table.select(own).filter(table["row"].is_valid()).sort_by("row"))
            for nth, names in enumerate(added):
                rows = _with_values(rows, lists.unpacked(table, [f"rows_{nth}", *names]))
            yield from kernel(rows)

    if values:
        episodes = episodes.withColumn("part", F.expr(f"int(row div {ROWS_IN_A_PARTITION})"))
        for nth, frame in enumerate(values):
            episodes = lists.union(episodes, frame.withColumnRenamed("rows", f"rows_{nth}"))
        episodes = episodes.withColumn("part", F.col("part") % trace.partitions)
        episodes = frames.partition_by_id(episodes, "part", trace.partitions)
    return frames.map_arrow(episodes, run, schema)


def _with_values(rows: pa.Table, values: pa.Table) -> pa.Table:
    """The rows with the columns of `values`, whose first column says which row each is for."""
    place = np.full(len(rows), -1)
    place[np.searchsorted(numbers(rows["row"]), numbers(values[0]))] = np.arange(len(values))
    found = values.remove_column(0).take(pa.array(place, mask=place < 0))
    return with_columns(rows, dict(zip(found.column_names, found.columns, strict=True)))
