"""The episodes as the methods get them: a row each, with its users as numbers, in order."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import flat, nested, numbers, owners, stable_hash, whole, with_columns
from cem_spark.spark import frames, lists
from cem_spark.spark.packing import Packing
from cem_spark.trace.cleaning import ROWS_IN_A_PARTITION
from cem_spark.trace.recorded_parents import RECORDED
from cem_spark.trace.users import GROUP, Numbering

UNKNOWN = -1  # a count that no profile gives
# What an episode can list of each of its users. See `users.TOTALS`.
OF_USER = {
    **dict.fromkeys(("user", "activity", "reposts", "hash"), pa.int32()),
    **dict.fromkeys(("drawn", "reach", "exposure", "followers", "following"), pa.int64()),
}
ALWAYS_LISTED = ("user", "activity", "reposts")
_OF_EPISODE = [
    ("row", pa.int64()),  # the author's
    ("episode", pa.string()),
    ("order", pa.int64()),  # a hash of that name, to sort episodes alike under any partitioning
]
_OF_ROW = [("t", pa.int64()), ("before", pa.int32())]


def schema_of(of_user: Sequence[str], recorded: bool) -> pa.Schema:
    of_row = [*_OF_ROW, *((field.name, field.type) for field in RECORDED if recorded)]
    listed = [*of_row, *((name, OF_USER[name]) for name in of_user)]
    return pa.schema([*_OF_EPISODE, *lists.lists_of(listed)])


def with_numbers(
    kept: DataFrame, users: DataFrame, numbering: Numbering, schema: pa.Schema, parts: int
) -> DataFrame:
    """The episodes that cleaning `kept`, with the numbers and totals of the ranked `users`."""
    of_user = [name for name in schema.names if name in OF_USER]
    given = users.select(*GROUP, "rows", *(name for name in of_user if name != "user"))
    packing = Packing("users", [("rows", pa.int64()), *((n, OF_USER[n]) for n in of_user)])
    by_row = frames.map_arrow(given, partial(_by_row, numbering, packing, parts), packing.schema)

    part = F.expr(f"int(row div {ROWS_IN_A_PARTITION} % {parts}) as part")
    own = kept.select(part, *(name for name in schema.names if name in kept.columns))
    both = frames.partition_by_id(lists.union(own, by_row), "part", parts)
    return frames.map_arrow(both, partial(_joined, packing), schema)


def _by_row(
    numbering: Numbering, packing: Packing, parts: int, batches: frames.Batches
) -> Iterator[pa.Table]:
    for users in frames.batched(batches):
        users = users.append_column("user", pa.array(numbering.numbers(users)))
        bounds, rows = flat(users["rows"])
        own = users.drop_columns([*GROUP, "rows"])
        table = own.take(owners(bounds)).append_column("rows", rows)
        yield packing.packed(table, numbers(rows) // ROWS_IN_A_PARTITION % parts)


def _joined(packing: Packing, batches: frames.Batches) -> Iterator[pa.Table]:
    """Both sides have the same rows, so in the order of `row` they line up."""
    for table in frames.whole_partition(batches):
        users = packing.unpacked(table)
        users = users.take(np.argsort(numbers(users["rows"])))
        episodes = table.drop_columns(packing.name).filter(table["row"].is_valid()).sort_by("row")
        bounds, _ = flat(episodes["t"])
        for name in users.column_names[1:]:
            episodes = episodes.append_column(name, nested(bounds, whole(users[name])))
        yield episodes.append_column("order", pa.array(stable_hash(episodes["episode"])))


def unnested(episodes: pa.Table) -> pa.Table:
    """A row for each user of each episode, with its own `row`."""
    listed = [field.name for field in episodes.schema if pa.types.is_list(field.type)]
    bounds, _ = flat(episodes[listed[0]])
    episode = owners(bounds)
    rows = episodes.drop_columns(listed).take(episode)
    row = numbers(rows["row"]) + np.arange(len(episode)) - bounds[episode]
    return with_columns(rows, {"row": row, **{name: flat(episodes[name])[1] for name in listed}})


def timestamp(name: str = "t") -> Column:
    """A column of nanoseconds for users. Spark's timestamps stop at microseconds."""
    return F.expr(f"timestamp_micros(({name} - pmod({name}, 1000)) div 1000) as {name}")
