"""Distances and strongly connected components of a graph of any size.

GraphFrames' searches are slow on millions of edges, so it gets only what is left after ours.
"""

from collections import Counter
from itertools import count

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.distances import AT_ONCE, ENDS, Reach, on_driver
from cem_spark.spark import frames
from cem_spark.spark.graphframes import to_graphframe
from cem_spark.spark.workspace import Workspace


def on_spark(
    edges: DataFrame, sources: list[int], limit: int, partitions: int, workspace: Workspace
) -> Reach:
    """The driver gets at most `limit` edges."""
    with workspace.scope() as scope:
        edges = scope.checkpoint(edges.selectExpr("bigint(src) src", "bigint(dst) dst"), "edges")
        found, after = _search(edges, sources[:AT_ONCE], partitions, scope)
        for first in range(AT_ONCE, len(sources), AT_ONCE):
            with scope.scope() as own:
                found += _search(edges, sources[first : first + AT_ONCE], partitions, own)[0]

        backwards = edges.selectExpr("dst as src", "src as dst")
        _, before = _search(backwards, sources[:AT_ONCE], partitions, scope)
        sides = after.selectExpr("user", "seen as after"), before.selectExpr("user", "seen before")
        users = scope.checkpoint(frames.join(*sides, "user", "full").fillna(0), "sides")
        # Whoever is both after and before a source is in that source's component.
        labelled = users.selectExpr("after & before as component").where("component != 0")
        settled, largest_settled = _sizes(labelled)
        left = scope.checkpoint(_unsettled(edges, users, partitions), "edges")
        others, largest_other = _components(left, limit)
    return Reach(found, settled + others, max(largest_settled, largest_other))


def _search(
    edges: DataFrame, sources: list[int], partitions: int, workspace: Workspace
) -> tuple[Counter[int], DataFrame]:
    """The pairs at each distance, and each `user` with the sources that have `seen` them.

    A set of sources is an integer, with one bit for each. Each distance takes one query.
    """
    listed = edges.groupBy(F.col("src").alias("user")).agg(F.collect_list("dst").alias("dst"))
    followers, loop = workspace.checkpoint(listed, "followers"), workspace.scope()
    places = F.array(*(F.lit(user).cast("long") for user in sources))
    first = edges.sparkSession.range(1).select(F.posexplode(places).alias("place", "user"))
    users = first.selectExpr("user", "0L as seen", "shiftleft(1L, place) as new")
    found: Counter[int] = Counter()
    for distance in count(1):
        front = frames.hash_join(followers, users.where("new != 0"), "user", partitions)
        arriving = front.selectExpr("explode(dst) as user", "0L as seen", "new")
        both = arriving.unionByName(users.selectExpr("user", "seen | new as seen", "0L as new"))
        sets = F.expr("bit_or(seen) as seen"), F.expr("bit_or(new) & ~bit_or(seen) as new")
        users = loop.checkpoint(both.groupBy("user").agg(*sets), "reached")
        loop.free_all_but(users)
        if not (pairs := users.selectExpr("sum(bit_count(new))").collect()[0][0]):
            break
        found[distance] = pairs
    return found, users


def _unsettled(edges: DataFrame, users: DataFrame, partitions: int) -> DataFrame:
    """The edges that may lie in a component without a source.

    All users of one component reach the same sources, and are reached by the same.
    """
    for end in ("src", "dst"):
        own = users.selectExpr(f"user as {end}", f"after {end}_after", f"before {end}_before")
        edges = frames.hash_join(edges, own, end, partitions, "left").fillna(0)
        edges = edges.where(f"{end}_after & {end}_before = 0")
    return edges.where("src_after = dst_after and src_before = dst_before").select("src", "dst")


def _components(edges: DataFrame, limit: int) -> tuple[int, int]:
    size = edges.count()
    if size <= limit:
        reach = on_driver(frames.to_table(edges, ENDS), [])
        return reach.components, reach.largest_component
    # It stops silently at maxIter, and each iteration settles at least one user.
    labelled = to_graphframe(edges).stronglyConnectedComponents(min(2 * size, 2**31 - 1))
    found = _sizes(labelled)
    labelled.unpersist()
    return found


def _sizes(users: DataFrame) -> tuple[int, int]:
    """How many components have more than one user, and the size of the largest."""
    sizes = users.groupBy("component").count().where("count > 1")
    components, largest = sizes.agg(F.count("*"), F.max("count")).collect()[0]
    return components, largest or 0
