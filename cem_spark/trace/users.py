"""The trace's users: their totals, and one dense 32-bit number each, by which kernels know them.

Numbers follow the tie-break: by standing, then by the hash of the id. Users are split into parts by
ranges of that hash. So a user's number is their place within their part and standing, plus the
sizes of the groups before that one. No id reaches the driver, and no partitioning changes a number.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from cem_spark.arrays import (
    Array,
    encode,
    flat,
    latest,
    nested,
    numbers,
    offsets_of,
    owners,
    run_starts,
    stable_hash,
    sum_by,
)
from cem_spark.errors import InputError
from cem_spark.reading import missing
from cem_spark.spark import frames
from cem_spark.spark.packing import PART, Packing
from cem_spark.spark.workspace import Workspace
from cem_spark.trace import tie_break

MOST_USERS = 2**31 - 1
APPEAL_UNIT = 1024  # an episode's appeal, the root of its size, is summed as an integer
# The episodes a user joined, the reposts they made, and the reposts that their originals drew.
# Reach sums the appeal of the episodes they wrote, and exposure of all they joined.
TOTALS = [(name, pa.int64()) for name in ("activity", "reposts", "drawn", "reach", "exposure")]
USERS = pa.schema([("uid", pa.string()), ("user", pa.int32()), *TOTALS])

# One user in one episode.
_APPEARANCES = Packing(
    "appearances",
    [
        ("uid", pa.string()),
        ("row", pa.int64()),
        ("size", pa.int32()),
        ("wrote", pa.bool_()),
    ],
)
GROUP = ("part", "standing", "place")  # from which a user's number follows
_RANKED = pa.schema(
    [
        ("uid", pa.string()),
        PART,
        ("standing", pa.int64()),
        ("place", pa.int32()),
        ("hash", pa.int32()),  # the first 31 bits, for samples
        *TOTALS,
        ("rows", pa.list_(pa.int64())),
    ]
)


@dataclass(frozen=True)
class UserCounts:
    users: int = 0
    authors: int = 0
    reposters: int = 0
    id_bytes: int = 0
    capitalised: int = 0
    like_missing: str | None = None  # a uid such as NA


@dataclass(frozen=True)
class Numbering:
    """The first number of each group. A part has under the root of twice its rows in groups."""

    parts: int
    keys: Array  # ascending
    first: Array

    @staticmethod
    def of(groups: list[Row], parts: int) -> "Numbering":
        keys = np.array([_key(g["standing"], g["part"], parts) for g in groups], np.int64)
        sizes, order = np.array([g["users"] for g in groups], np.int64), np.argsort(keys)
        return Numbering(parts, keys[order], offsets_of(sizes[order]))

    def numbers(self, users: pa.Table) -> Array:
        """The numbers of users, from their part, their standing and their place there."""
        key = _key(numbers(users["standing"]), numbers(users["part"]), self.parts)
        first = self.first[np.searchsorted(self.keys, key)]
        return (first + numbers(users["place"])).astype(np.int32)


def _key(standing: Array, part: Array, parts: int) -> Array:
    return part - standing * parts


@dataclass(frozen=True)
class Users:
    table: DataFrame  # USERS
    ranked: DataFrame  # _RANKED, which also says where each user appears
    numbering: Numbering
    counts: UserCounts


def number_users(episodes: DataFrame, parts: int, workspace: Workspace) -> Users:
    """The users of the nested rows that cleaning kept, with their numbers. It runs one job."""
    given = episodes.select("row", "size", "uid")
    appearances = frames.map_arrow(given, partial(_appearances, parts), _APPEARANCES.schema)
    by_part = frames.partition_by_id(appearances, "part", parts)
    kernel = partial(_ranked, parts, tie_break.standing)
    ranked = workspace.cache(frames.map_arrow(by_part, kernel, _RANKED))

    groups = ranked.groupBy("part", "standing").agg(*map(F.expr, _COUNTS)).collect()
    counts = _summed(groups)
    if counts.users > MOST_USERS:
        raise InputError(
            f"The trace has {counts.users:,} users, and the limit is {MOST_USERS:,}. Infer the "
            "graph for shorter windows, with --since and --until."
        )
    numbering = Numbering.of(groups, parts)

    def with_numbers(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches):
            yield table.append_column("user", pa.array(numbering.numbers(table)))

    table = frames.map_arrow(ranked.drop("rows", "hash"), with_numbers, USERS)
    return Users(workspace.cache(table), ranked, numbering, counts)


_COUNTS = (
    "count(*) as users",
    "count_if(drawn > 0) as authors",
    "count_if(reposts > 0) as reposters",
    "sum(octet_length(uid)) as id_bytes",
    # Or in letters of another width. Only then can two spellings of one name be among the users.
    "count_if(uid rlike '[\\\\p{Lu}\uff00-\uffef]') as capitalised",
    f"max(array_position(array{missing.WORDS}, uid)) as like_missing",
)


def _summed(groups: list[Row]) -> UserCounts:
    names = ("users", "authors", "reposters", "id_bytes", "capitalised")
    word = max((group["like_missing"] for group in groups), default=0)
    return UserCounts(
        **{name: sum(group[name] for group in groups) for name in names},
        like_missing=missing.WORDS[word - 1] if word else None,
    )


def _part_of(hashes: Array, parts: int) -> Array:
    return (hashes >> 32) * parts >> 31


def _appearances(parts: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for episodes in frames.batched(batches):
        bounds, uid = flat(episodes["uid"])
        episode = owners(bounds)
        position = np.arange(len(uid)) - bounds[episode]
        rows = {
            "uid": uid,
            "row": numbers(episodes["row"])[episode] + position,
            "size": numbers(episodes["size"])[episode],
            "wrote": position == 0,
        }
        yield _APPEARANCES.packed(pa.table(rows), _part_of(stable_hash(uid), parts))


def totals_of(user: Array, size: Array, wrote: Array) -> dict[str, Array]:
    """Each user's totals, from each appearance's user, episode's size, and authorship."""
    appeal = np.floor(np.sqrt(size) * APPEAL_UNIT + 0.5)
    shares = np.ones(len(user)), ~wrote, wrote * size, wrote * appeal, appeal
    count = int(user.max()) + 1
    return {name: sum_by(user, own, count) for (name, _), own in zip(TOTALS, shares, strict=True)}


def _ranked(
    parts: int, standing: Callable[[dict[str, Array]], Array], batches: frames.Batches
) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        rows = _APPEARANCES.unpacked(table)
        user, uid = encode(rows["uid"])
        totals = totals_of(user, numbers(rows["size"]), numbers(rows["wrote"]))
        hashes = stable_hash(uid)
        own_rows = nested(offsets_of(totals["activity"]), numbers(rows["row"])[np.argsort(user)])
        users = pa.table(
            {
                "uid": uid,
                "part": _part_of(hashes, parts),
                "standing": standing(totals),
                "whole_hash": hashes,
                "hash": hashes >> 32,
                "rows": own_rows,
                **totals,
            }
        )
        keys = [(name, "ascending") for name in ("part", "standing", "whole_hash", "uid")]
        users = users.take(pc.sort_indices(users, keys))
        group_starts = latest(run_starts(numbers(users["part"]), numbers(users["standing"])))
        yield users.append_column("place", pa.array(np.arange(len(users)) - group_starts))
