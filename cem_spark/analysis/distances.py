"""Distances and strongly connected components, on the driver or through GraphFrames."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, encode, end_to_end, positions
from cem_spark.compiling import kernel
from cem_spark.spark.graphframes import to_graphframe

ENDS = pa.schema([("src", pa.int64()), ("dst", pa.int64())])


@dataclass
class Reach:
    pairs_by_distance: Counter[int]  # from the chosen sources, to whomever they reach
    components: int  # strongly connected, of more than one user
    largest_component: int


def on_driver(edges: pa.Table, sources: list[int]) -> Reach:
    ends, names = encode(end_to_end(edges["src"], edges["dst"]))
    src, dst = np.split(ends, 2)
    graph = csr_matrix((np.ones(len(src)), (src, dst)), shape=(len(names), len(names)))
    found = np.zeros(len(names) + 1, np.int64)
    for source in positions(pa.array(sources, pa.int64()), names):
        order, parent = csgraph.breadth_first_order(graph, source)
        _count_depths(order, parent, found)
    sizes = np.bincount(csgraph.connected_components(graph, connection="strong")[1])
    distances = Counter({int(d): int(found[d]) for d in np.flatnonzero(found)})
    return Reach(distances, int((sizes > 1).sum()), int(sizes[sizes > 1].max(initial=0)))


@kernel
def _count_depths(order: Array, parent: Array, found: Array) -> None:
    depth = np.empty(len(parent), np.int64)
    depth[order[0]] = 0
    for node in order[1:]:
        depth[node] = depth[parent[node]] + 1
        found[depth[node]] += 1


def on_graphframes(edges: DataFrame, sources: list[str], users: int) -> Reach:
    # GraphFrames measures the way to a landmark, and the components are the same both ways.
    graph = to_graphframe(edges.select(F.col("dst").alias("src"), F.col("src").alias("dst")))
    graph.persist()
    paths = graph.shortestPaths(landmarks=list(sources))
    distances = paths.select(F.explode(F.map_values("distances")).alias("d")).where("d > 0")
    found = Counter(dict(distances.groupBy("d").count().collect()))
    # It stops silently at maxIter, and each iteration settles at least one user.
    labelled = graph.stronglyConnectedComponents(maxIter=min(users + 1, 2**31 - 1))
    sizes = labelled.groupBy("component").count().where("count > 1")
    components, largest = sizes.agg(F.count("*"), F.max("count")).collect()[0]
    for cached in (graph, paths, labelled):
        cached.unpersist()
    return Reach(found, components, largest or 0)
