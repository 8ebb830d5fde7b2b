"""Recorded parents: from the id that a repost came through to the row of that id's user.

The record outranks the clocks, as an author does. So a parent may be dated after its child.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, latest, numbers, positions_within, with_columns
from cem_spark.compiling import kernel
from cem_spark.reading.canonical import VIAS
from cem_spark.spark import frames
from cem_spark.trace.nesting import rows_of

VOTERS = 12
SAMPLED_VIAS = 100_000
# What the kept rows gain. Parents are values of `row`, or -1.
RECORDED = pa.schema(
    [
        ("parent", pa.int64()),
        ("earliest", pa.int32()),  # the least `before` of the row and its recorded descendants
        ("voted", pa.int64()),  # of a repost without a record: its neighbours' commonest parent
        ("vote", pa.float64()),  # and that one's share
    ]
)
# With what became of the `via`, and its value if no row of the episode has that id.
RESOLVED = pa.schema([*RECORDED, ("fate", pa.string()), ("unmatched", pa.string())])


@dataclass(frozen=True)
class RecordedCounts:
    """What became of the parents that the kept reposts name."""

    used: int
    out_of_order: int  # of the used: the parent is not dated before the child
    missing: int
    in_another_episode: int
    parent_dropped: int  # by cleaning, and its user has no other row in the episode
    circular: int
    includes_authors: bool  # it is kept whoever the parent was, not only for relayed posts
    checksum: int


def via_holds_users(posts: DataFrame, vias: int) -> bool:
    """Whether `via` mostly names users of the same episode, and its posts only by chance."""
    episode = F.coalesce("rid", "pid")
    sample = posts.where(F.xxhash64(episode) % max(vias // SAMPLED_VIAS, 1) == 0)
    sets = sample.groupBy(episode).agg(*(F.collect_set(n).alias(n) for n in ("via", "pid", "uid")))
    matches = (f"nvl(sum(size(array_intersect(via, {ids}))), 0)" for ids in ("uid", "pid"))
    users, pids = sets.selectExpr(*matches).collect()[0]
    return bool(users > 2 * pids)


def with_via_as_user(posts: DataFrame) -> DataFrame:
    moved = posts.withColumn("via_user", F.coalesce("via_user", "via"))
    return moved.withColumn("via", F.expr("string(null)"))


def count_recorded(episodes: DataFrame, reposts: int) -> RecordedCounts:
    """What became of the parents that the nested `episodes` name."""
    rows = rows_of(episodes.where("reason is null"), "uid", "before", "parent", "fate")
    groups = rows.groupBy("fate").agg(
        F.expr("count(*) as rows"),
        F.expr("count_if(before = 1) as first"),
        F.expr("bit_xor(xxhash64(episode, uid, if(parent < 0, null, row - parent))) as checksum"),
    )
    count, first, checksum = Counter[str](), Counter[str](), 0
    for group in groups.collect():
        count[group["fate"]], first[group["fate"]] = group["rows"], group["first"]
        checksum ^= group["checksum"]
    elsewhere = _count_known_ids(episodes) if count["unmatched"] else 0
    used = count["used"] + count["out_of_order"]
    # The parent of an episode's first repost can only be the author.
    among_first = first["used"] / max(first.total(), 1)
    return RecordedCounts(
        used=used,
        out_of_order=count["out_of_order"],
        missing=count["unmatched"] - elsewhere,
        in_another_episode=elsewhere,
        parent_dropped=count["dropped"],
        circular=count["circular"],
        includes_authors=among_first > used / max(reposts, 1) / 2,
        checksum=checksum % 2**32,
    )


def _count_known_ids(episodes: DataFrame) -> int:
    unmatched = episodes.selectExpr("explode(unmatched) as pid").where("pid is not null")
    every = episodes.selectExpr("explode(pid) as pid")
    return frames.join(unmatched, every, "pid", "left_semi").count()


def with_parents(episodes: pa.Table) -> pa.Table:
    """Whole episodes that still have their dropped rows, and the RESOLVED columns."""
    before, kept = numbers(episodes["before"]), numbers(episodes["reason"].is_null())
    author, own = latest(before == 0), np.arange(len(episodes))
    by_post, by_user = (numbers(episodes[role].is_valid()) for role in VIAS)
    names_parent = (by_post | by_user) & kept & (before > 0)
    named = positions_within(author, episodes["via"], episodes["pid"])
    if by_user.any():
        user = positions_within(author, episodes["via_user"], episodes["uid"])
        named = np.where(named >= 0, named, user)
    # A user's first row is the kept one, so a repeated repost or the author's own leads to that.
    first_of_user = positions_within(author, episodes["uid"], episodes["uid"])
    parent = np.where(names_parent & (named >= 0), first_of_user[named], -1)

    unmatched, dropped = names_parent & (named < 0), (parent >= 0) & ~kept[parent]
    circular = _on_a_cycle(parent)
    parent[dropped | circular] = -1
    faults = {"unmatched": unmatched, "dropped": dropped, "circular": circular}
    fates = {
        **faults,
        "out_of_order": parent >= author + np.maximum(before, 1),
        "used": parent >= 0,
    }
    fate = np.select(list(fates.values()), range(len(fates)), len(fates))

    earliest = _earliest(parent, before, np.argsort(before, kind="stable"))
    voted, vote = _votes(parent, author, earliest, own[kept & (before > 0) & (parent < 0)])
    row = np.append(numbers(episodes["row"]), -1)
    columns = {
        "parent": row[parent],
        "earliest": earliest,
        "voted": row[voted],
        "vote": vote,
        "fate": pa.array([*fates, "none"]).take(fate),
        "unmatched": episodes["via"].take(pa.array(own, mask=~unmatched)),
    }
    return with_columns(episodes, columns)


def _on_a_cycle(parent: Array) -> Array:
    count, child = len(parent), np.flatnonzero(parent >= 0)
    links = csr_matrix((np.ones(len(child)), (child, parent[child])), (count, count))
    component = csgraph.connected_components(links, connection="strong")[1]
    return (parent >= 0) & (component == component[parent])


@kernel
def _earliest(parent: Array, before: Array, by_before: Array) -> Array:
    """A parent reposted before its descendants, so it came from nobody who followed those."""
    earliest = before.copy()
    for row in by_before:
        above = parent[row]
        while above >= 0 and earliest[above] > before[row]:
            earliest[above] = before[row]
            above = parent[above]
    return earliest


@kernel
def _votes(parent: Array, author: Array, earliest: Array, reposts: Array) -> tuple[Array, Array]:
    """Who is relaying the post just now, by the nearest recorded reposts of each episode."""
    voted, vote = np.full(len(parent), -1), np.zeros(len(parent))
    voters = np.flatnonzero(parent >= 0)
    episode_of_voter = author[voters]
    for row in reposts:
        first = np.searchsorted(episode_of_voter, author[row])
        last = np.searchsorted(episode_of_voter, author[row] + 1)
        low = max(first, min(np.searchsorted(voters, row) - VOTERS // 2, last - VOTERS))
        ballots = parent[voters[low : min(low + VOTERS, last)]]
        ballots = ballots[ballots < author[row] + earliest[row]]
        most = 0
        for candidate in ballots:
            count = 0
            for ballot in ballots:
                count += ballot == candidate
            if count > most or (count == most and candidate < voted[row]):
                voted[row], most = candidate, count
        vote[row] = most / (len(ballots) + 1)
    return voted, vote
