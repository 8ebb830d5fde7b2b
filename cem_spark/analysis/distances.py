"""Distances and strongly connected components, on the driver or on Spark."""

from collections import Counter
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, Lists, encode, end_to_end, positions
from cem_spark.compiling import kernel
from cem_spark.spark import frames
from cem_spark.spark.graphframes import to_graphframe
from cem_spark.spark.workspace import Workspace

AT_ONCE = 64  # sources, for which an integer has bits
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
    found, starts = (
        np.zeros(len(names) + 1, np.int64),
        positions(pa.array(sources, pa.int64()), names),
    )
    followers = Lists(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    for first in range(0, len(starts), AT_ONCE):
        _count_distances(followers, starts[first : first + AT_ONCE], found)
    sizes = np.bincount(csgraph.connected_components(graph, connection="strong")[1])
    distances = Counter({int(d): int(found[d]) for d in np.flatnonzero(found)})
    return Reach(distances, int((sizes > 1).sum()), int(sizes[sizes > 1].max(initial=0)))


@kernel
def _count_distances(followers: Lists, sources: Array, found: Array) -> None:
    """Add to `found` the pairs at each distance from the `sources`, by searching from all at once.

    A set of sources is an integer, with one bit for each.
    """
    users = len(followers.bounds) - 1
    seen, arriving = np.zeros(users, np.int64), np.zeros(users, np.int64)
    front, reached = sources.astype(np.int64), 1 << np.arange(len(sources))
    seen[front], following = reached, np.empty(users, np.int64)
    for distance in range(1, users):
        size = 0
        for k, user in enumerate(front):
            for other in followers.values[followers.bounds[user] : followers.bounds[user + 1]]:
                new = reached[k] & ~seen[other]
                if new:
                    if not arriving[other]:
                        following[size], size = other, size + 1
                    arriving[other] |= new
                    seen[other] |= new
        if not size:
            break
        front = following[:size].copy()
        reached = arriving[front]
        arriving[front] = 0
        for k in range(size):
            bits = reached[k]
            while bits:
                found[distance] += 1
                bits &= bits - 1  # without its lowest


def on_spark(
    edges: DataFrame, sources: list[int], users: int, partitions: int, workspace: Workspace
) -> Reach:
    found: Counter[int] = Counter()
    with workspace.scope() as scope:
        edges = scope.checkpoint(edges.selectExpr("bigint(src) src", "bigint(dst) dst"), "edges")
        listed = edges.groupBy(F.col("src").alias("user")).agg(F.collect_list("dst").alias("dst"))
        followers = scope.checkpoint(listed, "followers")
        for first in range(0, len(sources), AT_ONCE):
            with scope.scope() as loop:
                found += _searched(followers, sources[first : first + AT_ONCE], partitions, loop)
        return Reach(found, *_strong_components(edges, users))


def _searched(
    followers: DataFrame, sources: list[int], partitions: int, loop: Workspace
) -> Counter[int]:
    """As `_count_distances`, with a query for each distance.

    GraphFrames' own search keeps a map of the sources for each user, which soon fills the heap.
    """
    place = F.array_position(
        F.array(*(F.lit(user).cast("long") for user in sources)), F.col("user")
    )
    first = followers.withColumn("place", place).where("place > 0")
    users = first.selectExpr("user", "0L as seen", "shiftleft(1L, int(place) - 1) as new")
    found: Counter[int] = Counter()
    for distance in count(1):
        front = frames.hash_join(followers, users.where("new != 0"), "user", partitions)
        arriving = front.selectExpr("explode(dst) as user", "0L as seen", "new")
        both = arriving.unionByName(users.selectExpr("user", "seen | new as seen", "0L as new"))
        after = both.groupBy("user").agg(
            F.expr("bit_or(seen) as seen"), F.expr("bit_or(new) & ~bit_or(seen) as new")
        )
        users = loop.checkpoint(after, "reached")
        loop.free_all_but(users)
        if not (pairs := users.selectExpr("sum(bit_count(new))").collect()[0][0]):
            break
        found[distance] = pairs
    return found


def _strong_components(edges: DataFrame, users: int) -> tuple[int, int]:
    """How many have more than one user, and the size of the largest."""
    graph = to_graphframe(edges)
    # It stops silently at maxIter, and each iteration settles at least one user.
    labelled = graph.stronglyConnectedComponents(maxIter=min(users + 1, 2**31 - 1))
    sizes = labelled.groupBy("component").count().where("count > 1")
    components, largest = sizes.agg(F.count("*"), F.max("count")).collect()[0]
    labelled.unpersist()
    return components, largest or 0
