"""Who got each post from whom."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, latest, numbers, positions_within, run_starts, with_columns
from cem_spark.parents import parent_model
from cem_spark.shards.links import Links, explained_as_recorded, is_recorded
from cem_spark.shards.shard import Shard
from cem_spark.spark import frames
from cem_spark.trace.episodes import UNKNOWN, timestamp
from cem_spark.trace.prepared import Prepared

_FOUND = [("alternatives", pa.int64()), ("p_parent", pa.float64()), ("p_outside", pa.float64())]
_REPOST = [*((name, pa.string()) for name in ("episode", "pid", "uid")), ("t", pa.int64())]
CHOICES = pa.schema(
    [
        ("row", pa.int64()),
        ("user", pa.int32()),
        ("parent", pa.int32()),
        *_FOUND,
        # The part of the chances that went to the author only for want of evidence. The parent
        # model shares it out among all predecessors, for which it needs their follower counts.
        ("presumed", pa.float64()),
        ("followers", pa.int64()),
    ]
)
PARENTS = pa.schema([*_REPOST, ("parent", pa.string()), ("depth", pa.int64()), *_FOUND])


def choose(
    shard: Shard,
    links: Links,
    weight: Array,
    p_outside: Array | None = None,
    presumed: Array | float = 0.0,
) -> pa.Table:
    """Each repost's parent: its recorded link, then its heaviest, then its latest.

    With `p_outside`, the weights are probabilities and are reported.
    """
    count, recorded = len(shard.reposts.row), is_recorded(shard, links)
    order = np.lexsort((-links.place, -weight, ~recorded, links.repost))
    best = order[run_starts(links.repost[order])]
    followees = np.bincount(links.repost, minlength=count)
    parent, p_parent = np.zeros(count, np.int64), np.zeros(count)
    parent[links.repost[best]] = shard.member[links.place[best]]
    p_parent[links.repost[best]] = weight[best]
    certain = explained_as_recorded(shard, links)
    no_chances = ~certain & (p_outside is None)
    counts = shard.totals.get("followers")
    columns = [
        shard.reposts.row,
        shard.reposts.follower,
        pa.array(parent, mask=followees == 0),
        np.where(certain, 0, np.maximum(followees - 1, 0)),
        pa.array(np.where(certain, 1.0, p_parent), mask=no_chances | (followees == 0)),
        pa.array(np.where(certain, 0.0, 0.0 if p_outside is None else p_outside), mask=no_chances),
        np.where(certain, 0.0, presumed),
        np.full(count, UNKNOWN) if counts is None else counts[shard.reposts.follower],
    ]
    return pa.table(columns, CHOICES.names)


def choose_within(
    shard: Shard,
    links: Links,
    p: Array,
    is_edge: Array,
    outside: Array,
    presumed: Array | float = 0.0,
) -> pa.Table:
    """Each repost's parent among the links of the pairs that became edges."""
    kept = is_edge[links.edge]
    return choose(shard, links.take(kept), p[kept], outside, presumed)


def as_trees(trace: Prepared, choices: DataFrame) -> DataFrame:
    """Each choice back in its episode, where parents get their ids and depths can be counted."""
    rows = trace.rows("pid", "uid", "t", "before").drop("posted", "size")
    joined = frames.join(rows, choices, "row", "left").repartition(trace.partitions, "episode")
    trees = frames.map_arrow(joined.sortWithinPartitions("row"), _trees, PARENTS)
    return trees.select(*(timestamp() if name == "t" else name for name in PARENTS.names))


def _trees(batches: frames.Batches) -> Iterator[pa.Table]:
    for episodes in frames.whole_partition(batches):
        is_author = numbers(episodes["before"]) == 0
        author, has_parent = latest(is_author), numbers(episodes["parent"].is_valid())
        # Only reposts have a choice, and with it their number. Any other parent is the author.
        wanted, numbered = episodes["parent"].fill_null(-1), episodes["user"].fill_null(-2)
        parent = positions_within(author, wanted, numbered)
        parent = np.where(has_parent & (parent < 0), author, parent)
        ids = episodes["uid"].take(pa.array(parent, mask=~has_parent))
        episodes = with_columns(episodes, {"parent": ids, **_chances(episodes, parent)})
        depth = depths(parent, is_author)[~is_author]
        yield episodes.filter(~is_author).append_column("depth", pa.array(depth, mask=depth < 0))


def _chances(episodes: pa.Table, parent: Array) -> dict[str, pa.Array]:
    """p_parent and p_outside, once the parent model has shared out what was presumed."""
    presumed = numbers(episodes["presumed"].fill_null(0))
    if not presumed.any():
        return {}
    before, t = numbers(episodes["before"]).astype(np.int64), numbers(episodes["t"]) / 1e9
    author = latest(before == 0)
    rows = parent_model.Rows(
        before=before,
        seconds=t - t[author],
        followers=numbers(episodes["followers"].fill_null(UNKNOWN)),
        credited=np.ones(len(t), bool),
        recorded=np.full(len(t), -1),
    )
    # Bursts help to tell reposters apart, but mislead about the author's own share.
    by_model = parent_model.chance_of(parent_model.ParentModel(burst=0), rows, parent)
    p_parent = numbers(episodes["p_parent"]) + presumed * (by_model - (parent == author))
    p_outside = np.fmin(numbers(episodes["p_outside"]), 1 - p_parent)
    columns = {"p_parent": p_parent, "p_outside": p_outside}
    return {name: pa.array(p, from_pandas=True) for name, p in columns.items()}  # NaN is null


def depths(parent: Array, is_author: Array) -> Array:
    """Authors have depth 0; -1 means no path from the author."""
    count, child = len(parent), np.flatnonzero(parent >= 0)
    forest = csr_matrix((np.ones(len(child)), (parent[child], child)), (count, count))
    depth = csgraph.dijkstra(forest, indices=np.flatnonzero(is_author), min_only=True)
    return np.where(np.isinf(depth), -1, depth).astype(np.int64)
