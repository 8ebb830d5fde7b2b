"""Who got each post from whom."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array, encode, latest, numbers, positions, run_starts
from cem_spark.compiling import kernel
from cem_spark.spark import frames
from cem_spark.trace.episodes import timestamp, whole_episodes
from cem_spark.trace.links import Links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

_FOUND = [("alternatives", pa.int64()), ("p_parent", pa.float64()), ("p_outside", pa.float64())]
_REPOST = [*((name, pa.string()) for name in ("episode", "pid", "uid")), ("t", pa.int64())]
CHOICES = pa.schema([("row", pa.int64()), ("parent", pa.string()), *_FOUND])
PARENTS = pa.schema([*_REPOST, ("parent", pa.string()), ("depth", pa.int64()), *_FOUND])


def choose(shard: Shard, links: Links, weight: Array, p_outside: Array | None = None) -> pa.Table:
    """Each repost's parent: its heaviest link, then its latest.

    With `p_outside`, the weights are probabilities and are reported.
    """
    count = len(shard.reposts.row)
    order = np.lexsort((-links.place, -weight, links.repost))
    best = order[run_starts(links.repost[order])]
    followees = np.bincount(links.repost, minlength=count)
    parent, p_parent = np.zeros(count, np.int64), np.zeros(count)
    parent[links.repost[best]] = shard.member[links.place[best]]
    p_parent[links.repost[best]] = weight[best]
    unknown = pa.nulls(count, pa.float64())
    columns = [
        shard.reposts.row,
        shard.names(pa.array(parent, mask=followees == 0)),
        np.maximum(followees - 1, 0),
        unknown if p_outside is None else pa.array(p_parent, mask=followees == 0),
        unknown if p_outside is None else p_outside,
    ]
    return pa.table(columns, schema=CHOICES)


def choose_within(shard: Shard, links: Links, p: Array, is_edge: Array, outside: Array) -> pa.Table:
    """As `choose`, among the links of the pairs that became edges."""
    kept = is_edge[links.edge]
    return choose(shard, links.take(kept), p[kept], outside)


def as_trees(trace: Prepared, choices: DataFrame) -> DataFrame:
    """Each choice back in its episode, where depths can be counted."""
    rows = trace.episodes.select("row", "before", *(name for name, _ in _REPOST))
    joined = frames.join(rows, choices, "row", "left").repartition(trace.partitions, "episode")
    trees = frames.map_arrow(joined.sortWithinPartitions("row"), _trees, PARENTS)
    return trees.select(*(timestamp() if name == "t" else name for name in PARENTS.names))


def _trees(batches: frames.Batches) -> Iterator[pa.Table]:
    for episodes in whole_episodes(batches):
        is_repost, (user, names) = numbers(episodes["before"]) > 0, encode(episodes["uid"])
        rows, base = np.flatnonzero(is_repost), latest(~is_repost) * len(names)
        order, parent = np.argsort(base + user), positions(episodes["parent"], names)[rows]
        found = np.searchsorted((base + user)[order], base[rows] + parent)
        depth = _depths(rows, np.where(parent < 0, -1, order[found]), len(base))[rows]
        yield episodes.take(rows).append_column("depth", pa.array(depth, mask=depth < 0))


@kernel
def _depths(rows: Array, parent: Array, count: int) -> Array:
    """Authors have depth 0; -1 means no path from the author. Parents precede their children."""
    depth = np.zeros(count, np.int64)
    for i, row in enumerate(rows):
        depth[row] = -1 if parent[i] < 0 or depth[parent[i]] < 0 else depth[parent[i]] + 1
    return depth
