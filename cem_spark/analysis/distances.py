"""Distances and strongly connected components of a graph that the driver can hold."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, Lists, encode, end_to_end, positions
from cem_spark.compiling import kernel

AT_ONCE = 64  # sources, for which an integer has bits
ENDS = pa.schema([("src", pa.int64()), ("dst", pa.int64())])


@dataclass
class Reach:
    pairs_by_distance: Counter[int]  # from the chosen sources, to whomever they reach
    components: int  # strongly connected, of more than one user
    largest_component: int


def on_driver(edges: pa.Table, sources: list[int]) -> Reach:
    if not len(edges):
        return Reach(Counter(), 0, 0)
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
    count = len(followers.bounds) - 1
    seen, arriving = np.zeros(count, np.int64), np.zeros(count, np.int64)
    front, reached = sources.astype(np.int64), 1 << np.arange(len(sources))
    seen[front], following = reached, np.empty(count, np.int64)
    for distance in range(1, count):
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
