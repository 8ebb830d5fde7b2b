"""PageRank and communities: by scikit-network in one task, or on Spark at any size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csr_matrix

from cem_spark.analysis import communities, warm_start, warm_start_on_spark
from cem_spark.arrays import Array, end_to_end, numbers, positions
from cem_spark.spark import frames, unions
from cem_spark.spark.workspace import Workspace

RANKS = [("pagerank", pa.float64()), ("community", pa.int64()), ("firmness", pa.float64())]
DAMPING, RANK_STEPS = 0.85, 60
OTHER_SEED = 1  # of the run by which a community's firmness is measured


@dataclass(frozen=True)
class Start:
    """The communities of an earlier run."""

    users: DataFrame  # uid, previous_community
    highest: int  # of the numbers that any earlier run gave


def in_one_task(users: DataFrame, edges: DataFrame, schema: pa.Schema, highest: int) -> DataFrame:
    """The `users` with their PageRank and community, in the columns of `schema`.

    Their `previous_community` is 0 if they have none. New numbers follow the `highest`.
    """

    def run(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.whole_partition(batches):
            links = unions.table_with_tag(table, "edge")
            rows = table.drop(["edge"]).filter(table["uid"].is_valid())
            rows = rows.take(pc.sort_indices(rows["uid"]))  # so that partitioning cannot matter
            ends = end_to_end(links["src"], links["dst"])
            src, dst = np.split(positions(ends, rows["uid"]), 2)
            found = rank(src, dst, numbers(rows["previous_community"]), highest)
            for (name, _), values in zip(RANKS, found, strict=True):
                rows = rows.append_column(name, pa.array(values, from_pandas=True))
            yield rows

    links = edges.select(F.struct("src", "dst").alias("edge"))
    given = users.unionByName(links, allowMissingColumns=True).repartition(1)
    return frames.map_arrow(given, run, schema)


def rank(src: Array, dst: Array, previous: Array, highest: int) -> tuple[Array, Array, Array]:
    """Each user's PageRank, their community's number, and its firmness."""
    from sknetwork.ranking import PageRank  # slow to import

    count = len(previous)
    pagerank, others = np.full(count, 1 / count), np.arange(count)
    labels = np.where(previous > 0, previous, -1 - others)
    if len(src):
        follows = csr_matrix((np.ones(len(src)), (dst, src)), (count, count))
        # Its default solver restarts more often at users who follow nobody.
        pagerank = PageRank(DAMPING, solver="RH", n_iter=RANK_STEPS).fit_predict(follows)
        weights = (follows + follows.T).tocsr()
        fresh, others = communities.louvain(weights), communities.louvain(weights, OTHER_SEED)
        labels = warm_start.labels_from(weights, fresh, previous) if previous.any() else -1 - fresh
    names, first, group, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    # New communities are numbered by size, the largest first.
    place = np.argsort(np.lexsort((first, -sizes, names > 0)))
    number = np.where(names > 0, names, highest + 1 + place)
    together = csr_matrix((np.ones(count), (group, others))).max(axis=1).toarray().ravel()
    return pagerank, number[group], np.where(sizes > 1, together / sizes, np.nan)[group]


def on_spark(
    users: DataFrame,
    edges: DataFrame,
    limit: int,
    partitions: int,
    workspace: Workspace,
    highest: int,
) -> DataFrame:
    """Each user's PageRank and community, as a checkpoint. No task gets over `limit` edges."""
    from graphframes import GraphFrame

    scope = workspace.scope()
    users = scope.checkpoint(users.withColumn("id", F.monotonically_increasing_id()), "users")
    numbered = edges
    for end in ("src", "dst"):
        numbered = frames.join(numbered, users.selectExpr(f"uid as {end}", f"id as {end}_id"), end)
    follows = scope.checkpoint(numbered.selectExpr("dst_id as src", "src_id as dst"), "edges")
    ranked = GraphFrame(users.select("id"), follows).pageRank(1 - DAMPING, maxIter=RANK_STEPS)
    # GraphFrames' ranks sum to the number of users.
    ranks = ranked.vertices.select("id", (F.col("pagerank") / users.count()).alias("pagerank"))

    table = frames.join(users, ranks, "id").drop("id")
    graph = communities.LinkGraph.of(edges, partitions, scope)
    table = frames.join(table, _communities_on_spark(users, graph, limit, highest), "uid")
    table = workspace.checkpoint(table, "ranks")
    ranked.unpersist()
    scope.close()
    return table


def _communities_on_spark(
    users: DataFrame, graph: communities.LinkGraph, limit: int, highest: int
) -> DataFrame:
    """uid, community and firmness."""
    previous = F.expr("nullif(previous_community, 0) as previous")
    table = users.select("uid", communities.node_of("uid").alias("node"), previous)
    # Hashed, so that no fresh label equals a previous number.
    labels = communities.labels_of(graph, limit).withColumn("label", F.xxhash64("label"))
    if highest:
        labels = warm_start_on_spark.labels_from(graph, labels, table.drop("uid"))
    others = communities.labels_of(graph, limit, OTHER_SEED).selectExpr("node", "label as other")
    for found in (labels.select("node", "label"), others):
        table = frames.join(table, found, "node", "left")
    # A user with no edge has no label. They stay where they were, or are a community alone.
    label, other = "coalesce(label, previous, node) as label", "nvl(other, node) as other"
    table = graph.workspace.checkpoint(table.selectExpr("uid", label, other), "labels")
    parts = table.groupBy("label", "other").agg(F.count("*").alias("n"), F.min("uid").alias("uid"))
    groups = parts.groupBy("label").agg(
        F.expr("sum(n) as size"),
        F.expr("min(uid) as first"),
        F.expr("if(sum(n) > 1, max(n) / sum(n), null) as firmness"),
    )
    is_old = F.col("label").between(1, highest)
    place = F.row_number().over(Window.orderBy(is_old, F.desc("size"), "first")).cast("long")
    number = F.when(is_old, F.col("label")).otherwise(highest + place)
    groups = groups.select("label", number.alias("community"), "firmness")
    return frames.join(table, groups, "label").select("uid", "community", "firmness")
