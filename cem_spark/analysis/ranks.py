"""PageRank and communities: by scikit-network in one task, or by GraphFrames at any size."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, end_to_end, positions
from cem_spark.spark import frames, unions
from cem_spark.spark.store import Store

RANKS = [("pagerank", pa.float64()), ("community", pa.int64())]
DAMPING, RANK_STEPS, LABEL_STEPS = 0.85, 60, 6
# A user hears only their least connected neighbours, or the hubs' label would flood the graph.
VOTERS = 5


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
    from sknetwork.clustering import Louvain  # slow to import
    from sknetwork.ranking import PageRank

    if not len(src):
        return np.full(count, 1 / count), np.arange(count) + 1
    follows = csr_matrix((np.ones(len(src)), (dst, src)), (count, count))
    # Its default solver restarts more often at users who follow nobody.
    pagerank = PageRank(DAMPING, solver="RH", n_iter=RANK_STEPS).fit_predict(follows)
    louvain = Louvain(
        modularity="newman",
        shuffle_nodes=True,
        random_state=0,
        sort_clusters=False,
        return_probs=False,
        return_aggregate=False,
    )
    labels = louvain.fit_predict((follows + follows.T).tocsr())
    _, first, group, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return pagerank, np.argsort(np.lexsort((first, -sizes)))[group] + 1


def on_graphframes(users: DataFrame, edges: DataFrame, store: Store) -> DataFrame:
    """Likewise, staged. `users` has uid, followers and followees."""
    from graphframes import GraphFrame

    # A tied vote goes to the lowest id, so the most connected come first.
    ordered = users.sort(F.desc(F.col("followers") + F.col("followees")), F.hash("uid"), "uid")
    users = store.stage(ordered.withColumn("id", F.monotonically_increasing_id()), "users")
    for end in ("src", "dst"):
        edges = frames.join(edges, users.selectExpr(f"uid as {end}", f"id as {end}_id"), end)
    edges = store.stage(edges.selectExpr("dst_id as src", "src_id as dst"), "edges")
    ids = users.select("id")
    ranked = GraphFrame(ids, edges).pageRank(1 - DAMPING, maxIter=RANK_STEPS)

    votes = edges.union(edges.select("dst", "src")).distinct()
    nth = F.row_number().over(Window.partitionBy("dst").orderBy(F.desc("src")))
    votes = votes.withColumn("nth", nth).where(f"nth <= {VOTERS}").drop("nth")
    # Without their own vote, the two sides of a star would swap labels for ever.
    votes = votes.union(ids.selectExpr("id as src", "id as dst"))
    labelled = GraphFrame(ids, votes).labelPropagation(
        LABEL_STEPS, algorithm="graphframes", use_local_checkpoints=True
    )
    table = frames.join(frames.join(users, ranked.vertices, "id"), labelled, "id")
    sizes = table.groupBy("label").agg(F.count("*").alias("size"), F.min("uid").alias("first"))
    number = F.row_number().over(Window.orderBy(F.desc("size"), "first")).cast("long")
    table = frames.join(table, sizes.select("label", number.alias("community")), "label")
    # GraphFrames' ranks sum to the number of users.
    table = table.withColumn("pagerank", F.col("pagerank") / users.count()).drop("id", "label")
    table = store.stage(table, "ranks")
    for cached in (ranked, labelled):
        cached.unpersist()
    store.release(users, edges)
    return table
