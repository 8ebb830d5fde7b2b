"""A kernel on whole episodes, with further values for some of their rows.

The two meet in one partition by the numbers of their rows. That is several times quicker than a
join of single rows, and needs no ids.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import flat, numbers, owners, with_columns
from cem_spark.spark import frames, lists
from cem_spark.spark.packing import Packing
from cem_spark.trace.cleaning import ROWS_IN_A_PARTITION
from cem_spark.trace.episodes import unnested
from cem_spark.trace.prepared import Prepared

Fields = list[tuple[str, pa.DataType]]


class Values(NamedTuple):
    """Values for some rows of the episodes."""

    frame: DataFrame
    packing: Packing  # from `packing_of`


def packing_of(fields: Fields) -> Packing:
    """For values of these fields, each with the `row` that it is for."""
    return Packing(f"with_{fields[0][0]}", [("row", pa.int64()), *fields])


def packed(packing: Packing, values: pa.Table) -> pa.Table:
    return packing.packed(values, numbers(values["row"]) // ROWS_IN_A_PARTITION)


def _values(frame: DataFrame, fields: Fields, by_row: Callable[[pa.Table], pa.Table]) -> Values:
    packing = packing_of(fields)

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        return (packed(packing, by_row(table)) for table in frames.batched(batches))

    return Values(frames.map_arrow(frame, kernel, packing.schema), packing)


def of_rows(values: DataFrame, fields: Fields) -> Values:
    """Values from a frame with a row for each `row`."""
    return _values(values.select("row", *dict(fields)), fields, lambda table: table)


def of_users(trace: Prepared, values: DataFrame, fields: Fields) -> Values:
    """Values for all rows of some users, from a frame with a row for each `uid`."""
    names, users = list(dict(fields)), trace.numbered_users.ranked.select("uid", "rows")

    def by_row(table: pa.Table) -> pa.Table:
        bounds, rows = flat(table["rows"])
        return table.select(names).take(owners(bounds)).append_column("row", rows)

    given = frames.hash_join(users, values.select("uid", *names), "uid", trace.partitions)
    return _values(given.drop("uid"), fields, by_row)


def of_episodes(episodes: DataFrame, fields: Fields) -> Values:
    """Values from the lists of another frame of episodes."""
    return _values(episodes.select("row", *dict(fields)), fields, unnested)


def apply(
    trace: Prepared,
    episodes: DataFrame,
    kernel: Callable[[pa.Table], Iterable[pa.Table]],
    schema: pa.Schema,
    *values: Values,
) -> DataFrame:
    """Call `kernel` with the rows of whole episodes in order. A value that a row lacks is null.

    `episodes` has the author's `row`, and lists with an item for each row.
    """
    own = episodes.columns
    packings = [packing for _, packing in values]

    def run(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches, math.inf if packings else frames.BATCH_BYTES):
            rows = unnested(table.select(own).filter(table["row"].is_valid()).sort_by("row"))
            for packing in packings:
                rows = _with_values(rows, packing.unpacked(table))
            yield from kernel(rows)

    if values:
        episodes = episodes.withColumn("part", F.expr(f"int(row div {ROWS_IN_A_PARTITION})"))
        for frame, _ in values:
            episodes = lists.union(episodes, frame)
        episodes = episodes.withColumn("part", F.col("part") % trace.partitions)
        episodes = frames.partition_by_id(episodes, "part", trace.partitions)
    return frames.map_arrow(episodes, run, schema)


def _with_values(rows: pa.Table, values: pa.Table) -> pa.Table:
    """The rows with the columns of `values`, whose first column says which row each is for."""
    place = np.full(len(rows), -1)
    place[np.searchsorted(numbers(rows["row"]), numbers(values[0]))] = np.arange(len(values))
    found = values.remove_column(0).take(pa.array(place, mask=place < 0))
    return with_columns(rows, dict(zip(found.column_names, found.columns, strict=True)))
