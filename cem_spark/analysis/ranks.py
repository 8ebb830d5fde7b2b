"""PageRank and communities: by scikit-network in one task, or on Spark at any size."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csr_matrix

from cem_spark.analysis import communities
from cem_spark.arrays import Array, end_to_end, positions
from cem_spark.spark import frames, unions
from cem_spark.spark.workspace import Workspace

RANKS = [("pagerank", pa.float64()), ("community", pa.int64())]
DAMPING, RANK_STEPS = 0.85, 60


def in_one_task(users: DataFrame, edges: DataFrame, schema: pa.Schema) -> DataFrame:
    """`users` with the RANKS, which together are `schema`."""

    def run(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.whole_partition(batches):
            links = unions.table_with_tag(table, "edge")
            rows = table.drop(["edge"]).filter(table["uid"].is_valid())
            rows = rows.take(pc.sort_indices(rows["uid"]))  # so that partitioning cannot matter
            ends = end_to_end(links["src"], links["dst"])
            src, dst = np.split(positions(ends, rows["uid"]), 2)
            for (name, _), values in zip(RANKS, rank(src, dst, len(rows)), strict=True):
                rows = rows.append_column(name, pa.array(values))
            yield rows

    links = edges.select(F.struct("src", "dst").alias("edge"))
    given = users.unionByName(links, allowMissingColumns=True).repartition(1)
    return frames.map_arrow(given, run, schema)


def rank(src: Array, dst: Array, count: int) -> tuple[Array, Array]:
    """Each user's PageRank, and their community from 1, the largest."""
    from sknetwork.ranking import PageRank  # slow to import

    if not len(src):
        return np.full(count, 1 / count), np.arange(count) + 1
    follows = csr_matrix((np.ones(len(src)), (dst, src)), (count, count))
    # Its default solver restarts more often at users who follow nobody.
    pagerank = PageRank(DAMPING, solver="RH", n_iter=RANK_STEPS).fit_predict(follows)
    labels = communities.louvain((follows + follows.T).tocsr())
    _, first, group, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return pagerank, np.argsort(np.lexsort((first, -sizes)))[group] + 1


def on_spark(
    users: DataFrame, edges: DataFrame, limit: int, partitions: int, workspace: Workspace
) -> DataFrame:
    """Likewise, as a checkpoint. No task gets more than `limit` edges."""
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

    labels = communities.labels_of(edges, limit, partitions, scope).select("node", "label")
    table = frames.join(users, ranks, "id").withColumn("node", communities.node_of("uid"))
    # A user with no edge has no label, and is a community alone.
    group = F.expr("struct(label is null as alone, nvl(label, node) as label)")
    table = frames.join(table, labels, "node", "left").withColumn("group", group)
    sizes = table.groupBy("group").agg(F.count("*").alias("size"), F.min("uid").alias("first"))
    number = F.row_number().over(Window.orderBy(F.desc("size"), "first")).cast("long")
    table = frames.join(table, sizes.select("group", number.alias("community")), "group")
    table = workspace.checkpoint(table.drop("id", "node", "label", "group"), "ranks")
    ranked.unpersist()
    scope.close()
    return table
