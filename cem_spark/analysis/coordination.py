"""Accounts that repost together: the same posts at the same moments, far beyond chance.

Two reposts of one post are *close* if they are at most a minute apart. A pair of users is linked if
they are close in many posts, and a group is three or more users whom such links connect.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csgraph, csr_matrix
from scipy.special import gammainc

from cem_spark.arrays import Array, groups, latest, numbers, run_bounds, sum_by
from cem_spark.compiling import kernel
from cem_spark.shards import planner
from cem_spark.shards.numbering import named
from cem_spark.spark import frames
from cem_spark.spark.packing import Packing
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.episodes import unnested
from cem_spark.trace.names import names_of
from cem_spark.trace.prepared import Prepared

CLOSE = 60_000  # milliseconds
FEWEST_POSTS, FEWEST_MEMBERS = 5, 3
FALSE_ALARMS = 0.01  # the chance of any link at all among users who repost at random
# In a crowd, a user is paired with only this many others: those next by number. That keeps a viral
# post linear, and since they are the same others each time, a group stays connected.
NEIGHBOURS = 50
SHORTEST_SPAN = 3600 * 10**9  # of all times; within less, most reposts are close anyway
COARSE_TIMES, ALL_ALIKE = "coarse_times", "all_alike"
LISTED_GROUPS, LISTED_MEMBERS = 50, 12
BATCH_BYTES = 2 << 20  # of episodes, whose close pairs can be a hundred times as many

# `fewest` is the less active one's reposts, and the gap is in milliseconds.
_PAIRS = Packing("pairs", [(name, pa.int32()) for name in ("a", "b", "fewest", "gap")])
_EVIDENCE = [("shared_posts", pa.int64()), ("gap_seconds", pa.float64())]
_FREQUENT = pa.schema([("a", pa.int32()), ("b", pa.int32()), *_EVIDENCE])
_CROWDS = pa.schema([("user", pa.int32()), ("reposts", pa.int64()), ("crowd", pa.int64())])
_LINKS = pa.schema([*_FREQUENT, ("by_chance", pa.float64())])
# Each member, with the medians over the links of their group.
_MEMBERS = pa.schema(
    [
        ("uid", pa.int32()),
        *((name, pa.int64()) for name in ("coordinated_group", "accounts")),
        *((name, pa.float64()) for name in _LINKS.names[2:]),
    ]
)


@dataclass(frozen=True)
class GroupFigures:
    tested: bool
    untested_because: str | None = None  # COARSE_TIMES or ALL_ALIKE
    groups: int = 0
    accounts: int = 0
    largest: list[dict[str, Any]] = field(default_factory=list)  # up to LISTED_GROUPS


@dataclass(frozen=True)
class Coordination:
    figures: GroupFigures
    members: DataFrame | None = None  # uid, coordinated_group; if there are any


def find_groups(trace: Prepared, profiles: DataFrame | None) -> Coordination:
    if _too_coarse(trace):
        return Coordination(GroupFigures(False, COARSE_TIMES))
    with trace.workspace.scope() as scope:
        pairs = _frequent_pairs(trace, scope)
        if pairs.count() < FEWEST_MEMBERS - 1:
            return Coordination(GroupFigures(tested=True))
        members = _members(trace, pairs, scope)
        figures = _figures(members, profiles)
        if not figures.groups:
            are_alike = _hold_most_reposts(trace, pairs)
            return Coordination(GroupFigures(not are_alike, ALL_ALIKE if are_alike else None))
    return Coordination(figures, members.select("uid", "coordinated_group"))


def _too_coarse(trace: Prepared) -> bool:
    counts = trace.counts
    span = counts.last_time - counts.first_time
    return span < SHORTEST_SPAN or counts.coarse > counts.reposts / 2


def _frequent_pairs(trace: Prepared, scope: Workspace) -> DataFrame:
    episodes, parts = planner.episodes(trace).drop("episode"), trace.partitions
    close = frames.map_arrow(episodes, partial(_close_pairs, parts), _PAIRS.schema)
    by_part = frames.partition_by_id(close, "part", parts)
    return scope.cache(frames.map_arrow(by_part, _frequent, _FREQUENT))


def _hold_most_reposts(trace: Prepared, pairs: DataFrame) -> bool:
    """Chance is judged by the trace itself, so accounts that are most of it are their own norm."""
    ends = pairs.selectExpr("explode(array(a, b)) as user")
    theirs = frames.join(trace.users, ends, "user", "left_semi").agg(F.sum("reposts"))
    return bool(theirs.collect()[0][0] > trace.counts.reposts / 2)


def _members(trace: Prepared, pairs: DataFrame, scope: Workspace) -> DataFrame:
    """The members of the groups with their ids, as a checkpoint."""
    episodes, parts = planner.episodes(trace).drop("episode"), trace.partitions
    by_user = frames.map_arrow(episodes, _crowds, _CROWDS).groupBy("user")
    crowds = scope.cache(by_user.agg(F.sum("reposts").alias("n"), F.sum("crowd").alias("crowd")))
    for end in "ab":
        own = crowds.selectExpr(f"user as {end}", f"n as {end}_n", f"crowd as {end}_crowd")
        pairs = frames.hash_join(pairs, own, end, parts)
    # Each of the others who were close to a's reposts is b as often as b has a share of them all.
    by_chance = f"greatest(double(a_crowd) * b_n, double(b_crowd) * a_n) / {trace.counts.reposts}"
    pairs = pairs.selectExpr(*_FREQUENT.names, f"{by_chance} as by_chance")
    links = frames.map_arrow(pairs, partial(_beyond_chance, trace.counts.users), _LINKS)
    members = frames.map_arrow(links.repartition(1), _connected, _MEMBERS)
    return trace.workspace.checkpoint(named(trace, members, "uid"), "groups")


def _figures(members: DataFrame, profiles: DataFrame | None) -> GroupFigures:
    nth = F.row_number().over(Window.partitionBy("coordinated_group").orderBy("uid"))
    listed = members.where(f"coordinated_group <= {LISTED_GROUPS}").withColumn("nth", nth)
    found = frames.collect_each(
        totals=members.selectExpr("nvl(max(coordinated_group), 0)", "count(*)"),
        listed=listed.where(f"nth <= {LISTED_MEMBERS}"),
    )
    count, accounts = found["totals"][0]
    rows = sorted(found["listed"], key=lambda row: (row["coordinated_group"], row["nth"]))
    names, largest = names_of(profiles, [row["uid"] for row in rows]), []
    for row in rows:
        if row["nth"] == 1:
            largest.append({**{key: row[key] for key in _MEMBERS.names[1:]}, "members": []})
        largest[-1]["members"].append({"uid": row["uid"], "name": names.get(row["uid"])})
    return GroupFigures(True, None, count, accounts, largest)


class _Reposts(NamedTuple):
    user: Array
    reposts: Array  # all of that user's
    moment: Array  # ascending milliseconds, on a clock by which episodes lie centuries apart

    @staticmethod
    def of(episodes: pa.Table) -> "_Reposts":
        before, t = numbers(episodes["before"]), numbers(episodes["t"]) // 10**6
        since_first = t - t[latest(before == 0) + 1]
        # Each episode starts on a whole minute, or its place in the batch would shift its windows.
        moment = np.cumsum(before == 0) * (CLOSE << 29) + since_first
        columns = numbers(episodes["user"]), numbers(episodes["reposts"]), moment
        return _Reposts(*(column[before > 0] for column in columns))


def _close_pairs(parts: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches, BATCH_BYTES):
        for episodes in frames.slices(table, BATCH_BYTES):
            every = _Reposts.of(unnested(episodes))
            user, reposts, moment = (column[every.reposts >= FEWEST_POSTS] for column in every)
            a, b = close_pairs(user, moment)
            fewest, gap = np.minimum(reposts[a], reposts[b]), np.abs(moment[a] - moment[b])
            pairs = pa.table([user[a], user[b], fewest, gap], _PAIRS.columns)
            yield _PAIRS.packed(pairs, user[a] % parts)


def close_pairs(user: Array, moment: Array) -> tuple[Array, Array]:
    """The positions of both reposts of each close pair, the user with the lower number first."""
    # A window is two minutes long, and one starts each minute. So each repost is in two.
    minute = moment // CLOSE
    window, repost = np.append(minute, minute - 1), np.tile(np.arange(len(user)), 2)
    order = np.lexsort((user[repost], window))
    a, b = _in_windows(window[order], moment[repost[order]])
    return repost[order[a]], repost[order[b]]


@kernel
def _in_windows(window: Array, moment: Array) -> tuple[Array, Array]:
    """A pair counts in the window whose first minute holds the earlier of the two."""
    first, second = [], []
    for a in range(len(window)):
        for b in range(a + 1, min(a + 1 + NEIGHBOURS, len(window))):
            if window[b] != window[a]:
                break
            starts_here = min(moment[a], moment[b]) // CLOSE == window[a]
            if starts_here and abs(moment[a] - moment[b]) <= CLOSE:
                first.append(a)
                second.append(b)
    return np.array(first, np.int64), np.array(second, np.int64)


def _frequent(batches: frames.Batches) -> Iterator[pa.Table]:
    """The pairs that are close often, and in half of the less active one's reposts."""
    for table in frames.whole_partition(batches):
        a, b, fewest, gap = map(numbers, _PAIRS.unpacked(table).columns)
        pair = a.astype(np.int64) << 32 | b
        # Most pairs are rare, and sorting the bare pairs finds those several times quicker.
        ascending = np.sort(pair)
        often = ascending[FEWEST_POSTS - 1 :]
        often = often[often == ascending[: len(often)]]
        kept = np.flatnonzero(numbers(pc.is_in(pair, pa.array(often))))
        order = kept[np.lexsort((gap[kept], pair[kept]))]
        bounds = run_bounds(pair[order])
        first, median, shared = order[bounds[:-1]], (bounds[:-1] + bounds[1:]) // 2, np.diff(bounds)
        found = pa.table([a[first], b[first], shared, gap[order[median]] / 1000], _FREQUENT.names)
        yield found.filter((shared >= FEWEST_POSTS) & (2 * shared >= fewest[first]))


def _crowds(batches: frames.Batches) -> Iterator[pa.Table]:
    """For each user, their reposts and the others' that were close to them."""
    for table in frames.batched(batches):
        for episodes in frames.slices(table, BATCH_BYTES):
            user, _, moment = _Reposts.of(unnested(episodes))
            crowd = np.searchsorted(moment, moment + CLOSE, side="right")
            crowd -= np.searchsorted(moment, moment - CLOSE) + 1
            users, which, reposts = np.unique(user, return_inverse=True, return_counts=True)
            yield pa.table([users, reposts, sum_by(which, crowd, len(users))], _CROWDS.names)


def _beyond_chance(users: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for pairs in frames.batched(batches):
        poisson_tail = gammainc(numbers(pairs["shared_posts"]), numbers(pairs["by_chance"]))
        yield pairs.filter(poisson_tail < FALSE_ALARMS / users**2)


def _connected(batches: frames.Batches) -> Iterator[pa.Table]:
    """Groups are numbered from 1, the largest."""
    for links in frames.whole_partition(batches):
        users, ends = np.unique([numbers(links["a"]), numbers(links["b"])], return_inverse=True)
        a, b = ends.reshape(2, -1)
        matrix = csr_matrix((np.ones(len(a)), (a, b)), (len(users), len(users)))
        component = csgraph.connected_components(matrix, directed=False)[1]
        sizes = np.bincount(component)
        number = np.argsort(np.argsort(-sizes, kind="stable")) + 1
        evidence = np.column_stack([numbers(links[name]) for name in _LINKS.names[2:]])
        medians = np.array([np.median(evidence[own], axis=0) for _, own in groups(component[a])])
        columns = [users, number[component], sizes[component], *medians[component].T]
        yield pa.table(columns, _MEMBERS.names).filter(sizes[component] >= FEWEST_MEMBERS)
