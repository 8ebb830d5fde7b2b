"""Communities by Louvain's method. A graph too large for one task is first shrunk on Spark.

Every choice follows from integer sums and hashes of the ids, so no partitioning can change it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, numbers
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace

MERGING_ROUNDS, REFINING_ROUNDS = 4, 2
LEAST_SHRINKING = 0.02  # of the links in one level; with less, the groups are final
LABELS = pa.schema([("node", pa.int64()), ("label", pa.int64())])


def louvain(weights: csr_matrix, seed: int = 0) -> Array:
    """Each node's label. `weights` is symmetric."""
    from sknetwork.clustering import Louvain  # slow to import

    method = Louvain(
        modularity="newman",
        shuffle_nodes=True,
        random_state=seed,
        sort_clusters=False,
        return_probs=False,
        return_aggregate=False,
    )
    return np.asarray(method.fit_predict(weights))


def node_of(uid: str) -> Column:
    return F.xxhash64(uid)


def labels_of(whole: "LinkGraph", limit: int, seed: int = 0) -> DataFrame:
    """node, degree and label, as a checkpoint. No task gets over `limit` edges."""
    graph = whole
    levels: list[DataFrame] = []
    while graph.edges > limit:
        levels.append(graph.moved(graph.singletons(), MERGING_ROUNDS, seed))
        larger, graph = graph, graph.merged(levels[-1])
        if graph.edges > (1 - LEAST_SHRINKING) * larger.edges:
            break
    if not graph.edges or graph.edges > limit:
        labels = graph.singletons().select("node", "label")
    else:
        labels = frames.map_arrow(
            graph.links.repartition(1), partial(_louvain_in_one_task, seed), LABELS
        )
    for level in reversed(levels):
        above = labels.selectExpr("node as merged", "label as label")
        labels = frames.join(level.selectExpr("node as node", "label as merged"), above, "merged")
    # Early merges saw little of the graph, so single users may now be better off elsewhere.
    nodes = frames.join(whole.singletons().drop("label"), labels.select("node", "label"), "node")
    return whole.moved(nodes, REFINING_ROUNDS if levels else 0)


class LinkGraph:
    """Undirected and weighted. Each node has a link to itself, which holds its inner weight."""

    def __init__(self, links: DataFrame, partitions: int, workspace: Workspace) -> None:
        self.partitions, self.workspace = partitions, workspace
        with_loops = links.selectExpr(
            "stack(2, node, neighbour, weight, node, node, 0L) as (node, neighbour, weight)"
        )
        summed = with_loops.groupBy("node", "neighbour").agg(F.sum("weight").alias("weight"))
        self.links = workspace.checkpoint(summed, "links")
        sizes = self.links.selectExpr("count_if(node < neighbour)", "nvl(sum(weight), 1)")
        self.edges, self.total_weight = sizes.collect()[0]

    @staticmethod
    def of(edges: DataFrame, partitions: int, workspace: Workspace) -> "LinkGraph":
        ends = edges.select(node_of("src").alias("a"), node_of("dst").alias("b"))
        both_ways = ends.selectExpr("stack(2, a, b, b, a) as (node, neighbour)", "1L as weight")
        return LinkGraph(both_ways, partitions, workspace)

    def singletons(self) -> DataFrame:
        degrees = self.links.groupBy("node").agg(F.sum("weight").alias("degree"))
        return degrees.selectExpr("node as node", "degree", "node as label")

    def moved(self, nodes: DataFrame, rounds: int, seed: int | None = None) -> DataFrame:
        """`nodes` has node, degree and label.

        Two that move at once may only swap their labels. With a `seed`, halves take turns.
        """
        loop = self.workspace.scope()
        nodes = loop.checkpoint(nodes, "labels")
        for turn in range(rounds):
            moves = F.lit(True)
            if seed is not None:
                moves = F.pmod(F.xxhash64("node", F.lit(self.edges + seed)), F.lit(2)) == turn % 2
            after = self._best_labels(nodes, moves).unionByName(nodes.where(~moves))
            nodes = loop.checkpoint(after, "labels")
            loop.free_all_but(nodes)
        return nodes

    def _best_labels(self, nodes: DataFrame, moves: Column) -> DataFrame:
        """For each node that `moves`, the neighbouring label that gains the most modularity."""
        total = F.sum("degree").over(Window.partitionBy("label")).alias("total")
        offers = nodes.select(F.col("node").alias("neighbour"), "label", "degree", total)
        heard = frames.hash_join(self.links.where(moves), offers, "neighbour", self.partitions)
        by_label = (
            heard.repartition(self.partitions, "node")
            .groupBy("node", "label", "total")
            .agg(
                F.expr("sum(if(node = neighbour, 0, weight)) as weight"),
                F.expr("max(if(node = neighbour, degree, 0)) as own_degree"),  # 0 unless its label
            )
            .withColumn("degree", F.max("own_degree").over(Window.partitionBy("node")))
        )
        gain = f"weight - double(degree) * (total - own_degree) / {self.total_weight}"
        best = F.expr(f"max(struct({gain}, own_degree, label)).label as label")
        return by_label.groupBy("node").agg(F.max("degree").alias("degree"), best)

    def merged(self, labels: DataFrame) -> "LinkGraph":
        """The graph with one node for each label."""
        links = self.links
        for end in ("node", "neighbour"):
            named = labels.selectExpr(f"node as {end}", "label as label")
            labelled = frames.hash_join(links, named, end, self.partitions)
            links = labelled.drop(end).withColumnRenamed("label", end)
        return LinkGraph(links, self.partitions, self.workspace)


def _louvain_in_one_task(seed: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for links in frames.whole_partition(batches):
        ends = np.append(numbers(links["node"]), numbers(links["neighbour"]))
        nodes, places = np.unique(ends, return_inverse=True)
        weights = csr_matrix((numbers(links["weight"]).astype(float), np.split(places, 2)))
        weights.eliminate_zeros()
        yield pa.table([nodes, louvain(weights, seed).astype(np.int64)], schema=LABELS)
