"""PageRank and communities: by scikit-network in a task each, or on Spark at any size."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import csr_matrix

from cem_spark.analysis import communities, warm_start, warm_start_on_spark
from cem_spark.arrays import Array, groups, numbers, positions
from cem_spark.spark import frames, lists
from cem_spark.spark.packing import Packing
from cem_spark.spark.workspace import Workspace

RANKS = [("pagerank", pa.float64()), ("community", pa.int64()), ("firmness", pa.float64())]
DAMPING, RANK_STEPS = 0.85, 60
OTHER_SEED = 1  # of the run by which a community's firmness is measured
# What each of three tasks works out for every user. The slowest come first.
LABELS, OTHERS, PAGERANK = TASKS = range(3)
_USERS = Packing(
    "users", [("uid", pa.string()), ("user", pa.int64()), ("previous_community", pa.int64())]
)
_EDGES = Packing("edges", [("src", pa.int64()), ("dst", pa.int64())])
# Labels are whole numbers far below 2^53, so they stay exact. `place` is in the order of the ids.
_FOUND = Packing("found", [("place", pa.int64()), ("user", pa.int64()), ("value", pa.float64())])


@dataclass(frozen=True)
class Start:
    """The communities of an earlier run."""

    users: DataFrame  # uid, previous_community
    highest: int  # of the numbers that any earlier run gave


def in_three_tasks(users: DataFrame, edges: DataFrame, highest: int) -> DataFrame:
    """Each user's number with their PageRank, their community and its firmness.

    Their `previous_community` is 0 if they have none. New numbers follow the `highest`.
    """

    def to_each_task(frame: DataFrame, packing: Packing) -> DataFrame:
        own = frame.select(*packing.columns)
        return frames.map_arrow(own, partial(_copies, packing), packing.schema)

    given = lists.union(to_each_task(users, _USERS), to_each_task(edges, _EDGES))
    by_task = frames.partition_by_id(given, "part", len(TASKS))
    found = frames.map_arrow(by_task, _work, _FOUND.schema)
    ranked = pa.schema([("user", pa.int64()), *RANKS])
    return frames.map_arrow(found.repartition(1), partial(_together, highest), ranked)


def _copies(packing: Packing, batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches):
        yield from (packing.packed(table, np.full(len(table), task)) for task in TASKS)


def _work(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        for task, own in groups(numbers(table["part"])):
            users, edges = (kind.unpacked(table.take(own)) for kind in (_USERS, _EDGES))
            users = users.sort_by("uid")  # so that partitioning cannot matter
            src, dst = (positions(edges[end], users["user"]) for end in ("src", "dst"))
            values = values_of(task, src, dst, numbers(users["previous_community"]))
            found = pa.table([np.arange(len(users)), users["user"], values], _FOUND.columns)
            yield _FOUND.packed(found, np.full(len(found), task))


def _together(highest: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        labels, others, pagerank = (
            _FOUND.unpacked(table.take(own)).sort_by("place")
            for _, own in groups(numbers(table["part"]))
        )
        label, other = (numbers(own["value"]).astype(np.int64) for own in (labels, others))
        community, firmness = numbered_communities(label, other, highest)
        columns = [
            labels["user"],
            pagerank["value"],
            community,
            pa.array(firmness, from_pandas=True),
        ]
        yield pa.table(columns, ["user", *dict(RANKS)])


def values_of(task: int, src: Array, dst: Array, previous: Array) -> Array:
    """By user: their label, their label under another seed, or their PageRank.

    A positive label of the first kind is the number of a `previous` community.
    """
    from sknetwork.ranking import PageRank  # slow to import

    count = len(previous)
    if not len(src):
        alone = np.arange(count)
        if task == PAGERANK:
            return np.full(count, 1 / count)
        return alone if task == OTHERS else np.where(previous > 0, previous, -1 - alone)
    follows = csr_matrix((np.ones(len(src)), (dst, src)), (count, count))
    if task == PAGERANK:
        # Its default solver restarts more often at users who follow nobody.
        return np.asarray(PageRank(DAMPING, solver="RH", n_iter=RANK_STEPS).fit_predict(follows))
    weights = (follows + follows.T).tocsr()
    if task == OTHERS:
        return communities.louvain(weights, OTHER_SEED)
    fresh = communities.louvain(weights)
    return warm_start.labels_from(weights, fresh, previous) if previous.any() else -1 - fresh


def numbered_communities(labels: Array, others: Array, highest: int) -> tuple[Array, Array]:
    """By user: their community's number, and its firmness."""
    names, first, group, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    # New communities are numbered by size, the largest first.
    place = np.argsort(np.lexsort((first, -sizes, names > 0)))
    number = np.where(names > 0, names, highest + 1 + place)
    together = csr_matrix((np.ones(len(labels)), (group, others))).max(axis=1).toarray().ravel()
    return number[group], np.where(sizes > 1, together / sizes, np.nan)[group]


def on_spark(
    users: DataFrame,
    edges: DataFrame,
    numbered: DataFrame,
    limit: int,
    partitions: int,
    workspace: Workspace,
    highest: int,
) -> DataFrame:
    """Each user's PageRank and community, as a checkpoint. No task gets over `limit` edges.

    The `edges` have ids, whose hashes break the ties between communities.
    """
    from graphframes import GraphFrame

    scope = workspace.scope()
    users = scope.checkpoint(users, "users")
    follows = scope.checkpoint(numbered.selectExpr("bigint(dst) src", "bigint(src) dst"), "edges")
    ranked = GraphFrame(users.selectExpr("user as id"), follows).pageRank(
        1 - DAMPING, maxIter=RANK_STEPS
    )
    # GraphFrames' ranks sum to the number of users.
    ranks = ranked.vertices.selectExpr("id as user", f"pagerank / {users.count()} as pagerank")
    table = scope.checkpoint(frames.join(users, ranks, "user"), "pagerank")
    ranked.unpersist()

    graph = communities.LinkGraph.of(edges, partitions, scope)
    table = frames.join(table, _communities_on_spark(users, graph, limit, highest), "uid")
    table = workspace.checkpoint(table, "ranks")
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
    sized = parts.groupBy("label").agg(
        F.expr("sum(n) as size"),
        F.expr("min(uid) as first"),
        F.expr("if(sum(n) > 1, max(n) / sum(n), null) as firmness"),
    )
    is_old = F.col("label").between(1, highest)
    place = F.row_number().over(Window.orderBy(is_old, F.desc("size"), "first")).cast("long")
    number = F.when(is_old, F.col("label")).otherwise(highest + place)
    sized = sized.select("label", number.alias("community"), "firmness")
    return frames.join(table, sized, "label").select("uid", "community", "firmness")
