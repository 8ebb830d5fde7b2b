"""Whose follow lists to fetch, and the lists once they are in: read, matched and checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import numbers, positions
from cem_spark.errors import InputError
from cem_spark.methods.known.features import TOTALS, Lists
from cem_spark.spark import frames
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

FEWEST_USERS, ENOUGH_USERS = 20, 100
# The model learns on the driver, from as many of the known users as these allow.
MAX_LEARNERS, MAX_LEARNED_EDGES, MAX_LEARNED_REPOSTS = 2000, 2_000_000, 50_000
_ENDS = pa.schema([("follower", pa.int64()), ("user", pa.int64())])
_TOTALS = pa.schema([(name, pa.int64()) for name in ("user", *TOTALS)])


@dataclass(frozen=True)
class ListCounts:
    users: int
    reposters: int
    users_outside_trace: int
    edges: int
    edges_outside_trace: int
    users_learned_from: int


@dataclass(frozen=True)
class Known:
    """The known lists, cut down to the trace's users."""

    users: DataFrame  # dst, as ids
    numbered: DataFrame  # src, dst: their edges, and a row with a null src for each of them
    lists: Lists
    totals: pa.Table  # of the users in those
    learners: list[int]  # the owners of those, in the order of their ids
    counts: ListCounts
    warnings: list[str]
    is_typical: bool  # of all who repost

    def checksum(self) -> tuple[int, int, ListCounts]:
        return frames.checksum(self.users), frames.checksum(self.numbered), self.counts


def sample(trace: Prepared, count: int, seed: int) -> DataFrame:
    """Every reposter has the same chance, which is what makes the estimates unbiased."""
    require_reposts(trace)
    reposters = trace.users.where("reposts > 0").select("uid")
    drawn = min(count, trace.counts.reposters)
    return reposters.sort(F.xxhash64("uid", F.lit(str(seed))), "uid").limit(drawn)


def match(trace: Prepared, edges: DataFrame, fetched: DataFrame | None, declared: bool) -> Known:
    """The lists cut down to the trace. `edges` has no repeats, and `fetched` adds empty lists.

    `declared` says that it should name the owner of every list.
    """
    sources = trace.users.selectExpr("uid as src", "user")
    listed = frames.join(edges.select("src", "dst"), sources, "src", "left")
    if fetched is not None:
        listed = listed.unionByName(fetched.selectExpr("uid as dst"), allowMissingColumns=True)
    followers = trace.users.selectExpr("uid as dst", "user as follower", "reposts", "drawn")
    rows = trace.workspace.checkpoint(frames.join(listed, followers, "dst", "left"), "lists")
    owners = rows.groupBy("dst", "follower", "reposts", "drawn").agg(
        F.expr("count(src) as listed"),
        F.expr("count(user) as inside"),
        F.expr("min(src) as src"),
        F.expr("count(*) > count(src) as fetched"),
    )
    owners = trace.workspace.cache(owners)
    present = owners.where("follower is not null")

    found = owners.selectExpr(
        "count(*) as named",
        "count(follower) as users",
        "count_if(reposts > 0) as reposters",
        "bigint(sum(listed)) as listed",
        "sum(if(follower is null, 0, inside)) as edges",
        "min(if(follower is null, dst, null)) as stranger",
        "min(src) as src",
        "count_if(listed > 0) as listing",
        "count_if(listed > 0 and not fetched) as unfetched",
        *_MOMENTS,
    ).collect()[0]
    if declared and found["unfetched"] > found["listing"] / 2:
        raise InputError(
            f"{found['unfetched']:,} of the {found['listing']:,} users in the dst of --known are "
            "not in --known-users, so the ids differ or the direction is swapped. dst, the "
            "follower, must be the user whose list was fetched."
        )
    _require_enough(found, trace)
    untypical = _how_untypical(found, trace.users.selectExpr(*_MOMENTS).collect()[0])
    warnings = [*_warnings(found), *filter(None, [untypical])]

    drawn = present.sort(F.xxhash64("dst"), "dst").take(MAX_LEARNERS)
    sizes = {name: np.cumsum([row[name] for row in drawn]) for name in ("inside", "reposts")}
    fits = (sizes["inside"] <= MAX_LEARNED_EDGES) & (sizes["reposts"] <= MAX_LEARNED_REPOSTS)
    drawn = drawn[: max(fits.sum(), FEWEST_USERS)]
    learners = np.array([row["follower"] for row in drawn])
    inside = rows.where("follower is not null and user is not null")
    chosen = inside.where(f"follower in ({', '.join(map(str, learners))})")
    ends = frames.to_table(chosen.select(*_ENDS.names), _ENDS)
    lists = Lists(learners, positions(ends["follower"], pa.array(learners)), numbers(ends["user"]))
    named = chosen.selectExpr("explode(array(user, follower)) as user")
    totals = frames.join(trace.users, named, "user", "left_semi").select(*_TOTALS.names)
    counts = ListCounts(
        users=found["users"],
        reposters=found["reposters"],
        users_outside_trace=found["named"] - found["users"],
        edges=found["edges"],
        edges_outside_trace=found["listed"] - found["edges"],
        users_learned_from=len(learners),
    )
    numbered = inside.selectExpr("user as src", "follower as dst")
    numbered = numbered.union(present.selectExpr("int(null) as src", "follower as dst"))
    by_id = [row["follower"] for row in sorted(drawn, key=lambda row: row["dst"])]
    learned = lists, frames.to_table(totals, _TOTALS), by_id
    return Known(present.select("dst"), numbered, *learned, counts, warnings, not untypical)


_TRAITS = {"reposts": "repost", "drawn": "are reposted"}
_MOMENTS = [
    f"{moment}(if(reposts > 0, log1p({trait}), null)) as {moment}_{trait}"
    for trait in _TRAITS
    for moment in ("avg", "stddev")
]


def _require_enough(found: Any, trace: Prepared) -> None:
    def example() -> str:
        return repr(trace.users.agg(F.min("uid")).collect()[0][0])

    if not found["listed"]:
        raise InputError("--known has no edges. Give rows of src, dst, where dst follows src.")
    if not found["users"] or not found["edges"]:
        end, theirs = ("src", found["src"]) if found["users"] else ("dst", found["stranger"])
        raise InputError(
            f"No {end} of --known is a user of the trace: it has ids such as {theirs!r}, and the "
            f"trace such as {example()}. Use the same kind of id in both."
        )
    if found["reposters"] < FEWEST_USERS:
        raise InputError(
            f"Only {found['reposters']} of the {found['named']:,} known users repost in the trace, "
            f"and learning needs {FEWEST_USERS}. Fetch the lists of the users that `cem-spark "
            "sample` names (200 is a good start), and check that dst is the follower."
        )


def _warnings(found: Any) -> list[str]:
    warnings, count = [], found["reposters"]
    if found["users"] < found["named"] / 2:
        warnings.append(
            f"{found['named'] - found['users']:,} of the {found['named']:,} known users, such as "
            f"{found['stranger']!r}, are not in the trace. Check the ids, and that dst is the user "
            "whose list was fetched."
        )
    if count < ENOUGH_USERS:
        warnings.append(
            f"Only {count} known users repost, so the model and its estimate are rough. Fetch "
            "about 200 lists."
        )
    return warnings


def _how_untypical(found: Any, everyone: Any) -> str | None:
    for trait, verb in _TRAITS.items():
        gap = found[f"avg_{trait}"] - everyone[f"avg_{trait}"]
        # Too large both to be chance and to be harmless.
        deviations = max(4 / math.sqrt(found["reposters"]), 0.25)
        if abs(gap) > deviations * everyone[f"stddev_{trait}"] + 0.05:
            return (
                f"The known users are not typical: they {verb} {'more' if gap > 0 else 'less'} "
                "than the others, so the accuracy for those is unknown. Fetch the lists of the "
                "users that `cem-spark sample` names."
            )
    return None
