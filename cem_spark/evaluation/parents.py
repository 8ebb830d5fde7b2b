"""Who got each post from whom."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame

from cem_spark.arrays import Array, groups, kernel, numbers, positions, run_starts
from cem_spark.evaluation.graph import Graph, links_of, with_shards
from cem_spark.spark import parts
from cem_spark.trace.episodes import TIME, Episodes, timestamps
from cem_spark.trace.links import Links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import ROW_BITS, Shard

_FOUND = [("alternatives", pa.int64()), ("p_parent", pa.float64()), ("p_outside", pa.float64())]
CHOICES = pa.schema([("row", pa.int64()), ("parent", pa.string()), *_FOUND])
PARENTS = pa.schema(
    [
        *((name, pa.string()) for name in ("episode", "pid", "uid")),
        ("t", TIME),
        ("parent", pa.string()),
        ("depth", pa.int64()),
        *_FOUND,
    ]
)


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


def explain(trace: Prepared, graph: Graph) -> DataFrame:
    def by_score(shard: Shard, edges: pa.Table) -> pa.Table:
        links = links_of(shard, edges)
        return choose(shard, links, numbers(edges["score"].fill_null(-np.inf))[links.edge])

    trace.require_reposts()
    return as_trees(trace, with_shards(trace, [graph], by_score))


def as_trees(trace: Prepared, choices: RDD[pa.Table]) -> DataFrame:
    """Send each choice back to its episode, where depths can be counted."""

    def home(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        return ((p, table.take(rows)) for p, rows in groups(numbers(table["row"]) >> ROW_BITS))

    routed = parts.route(choices, trace.parts.getNumPartitions(), home)
    return parts.to_frame(trace.spark, parts.receive(trace.parts, routed, _trees), PARENTS)


def _trees(episodes: Episodes, messages: list[pa.Table]) -> pa.Table:
    chosen = parts.stack(messages, CHOICES).sort_by("row")
    rows = np.flatnonzero(episodes.before > 0)
    base = episodes.author * episodes.users.num_rows
    order = np.argsort(base + episodes.user)
    parent = positions(chosen["parent"], episodes.users["uid"])
    found = np.searchsorted((base + episodes.user)[order], base[rows] + parent)
    depth = _depths(rows, np.where(parent < 0, -1, order[found]), len(base))[rows]
    own = episodes.table.take(rows)
    return pa.table(
        [
            *(own[name] for name in ("episode", "pid", "uid")),
            timestamps(own["t"]),
            chosen["parent"],
            pa.array(depth, mask=depth < 0),
            *(chosen[name] for name, _ in _FOUND),
        ],
        schema=PARENTS,
    )


@kernel
def _depths(rows: Array, parent: Array, count: int) -> Array:
    """Authors have depth 0; -1 means no path from the author. Parents precede their children."""
    depth = np.zeros(count, np.int64)
    for i, row in enumerate(rows):
        depth[row] = -1 if parent[i] < 0 or depth[parent[i]] < 0 else depth[parent[i]] + 1
    return depth
