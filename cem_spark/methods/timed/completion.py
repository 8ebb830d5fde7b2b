"""Complete a graph to feasibility: the most probable edges that explain the reposts left over."""

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, latest, offsets_of, run_bounds, run_starts
from cem_spark.lp.matrix import Matrix
from cem_spark.lp.rounding import round_cover
from cem_spark.lp.solver import Solution, minimise
from cem_spark.shards.links import Links, explained


def complete(reposts: int, links: Links, is_edge: Array, src: Array, cost: Array) -> Array:
    """Which pairs to add: the feasibility LP at `cost`, then rounded."""
    needed = links.take(~explained(reposts, links, is_edge)[links.repost])
    needed = _not_dominated(needed, reposts, cost)
    block_of_repost, block_of_pair = _blocks(needed, reposts, len(cost))

    # A column is a pair that could explain such a repost. Of equal ones, the best-ranked is first.
    length = np.bincount(needed.edge, minlength=len(cost))
    # Where just one pair explains several of a block's reposts, it explains all, and most cheaply.
    shared = np.bincount(block_of_pair, length > 1)[block_of_pair]
    pairs = np.flatnonzero(length > (shared == 1))
    pairs = pairs[np.lexsort((src[pairs], cost[pairs], block_of_pair[pairs]))]
    column_of_pair = np.full(len(cost), -1)
    column_of_pair[pairs] = np.arange(len(pairs))
    needed = needed.take(column_of_pair[needed.edge] >= 0)

    # A row is an unexplained repost, numbered within its block.
    rows = np.flatnonzero(np.bincount(needed.repost))
    rows = rows[np.argsort(block_of_repost[rows], kind="stable")]
    row_of_repost = np.zeros(reposts, np.int64)
    row_of_repost[rows] = np.arange(len(rows)) - latest(run_starts(block_of_repost[rows]))
    row = row_of_repost[needed.repost]

    matrix = Matrix(
        first_row=run_bounds(block_of_repost[rows]),
        first_column=run_bounds(block_of_pair[pairs]),
        starts=offsets_of(length[pairs]),
        rows=row[np.lexsort((row, column_of_pair[needed.edge]))].astype(np.uint32),
    )
    solution, _ = minimise(matrix, cost[pairs], Solution.blank(len(rows)))
    sigma = np.zeros(len(cost))
    sigma[pairs[solution.column]] = solution.x
    return round_cover(needed.repost, needed.edge, sigma, cost, rank=src)


def _not_dominated(links: Links, reposts: int, cost: Array) -> Links:
    """The links without pairs that cost more than a pair for each of their reposts would."""
    lone = links.take(np.bincount(links.edge)[links.edge] == 1)
    cheapest = np.full(reposts, np.inf)
    np.minimum.at(cheapest, lone.repost, cost[lone.edge])
    one_by_one = np.bincount(links.edge, cheapest[links.repost], len(cost))
    return links.take((cost <= one_by_one)[links.edge])


def _blocks(links: Links, reposts: int, pairs: int) -> tuple[Array, Array]:
    """A number for each repost and for each pair, which those share that links connect."""
    ends, size = (links.repost, reposts + links.edge), reposts + pairs
    graph = csr_matrix((np.ones(len(links.edge), bool), ends), (size, size))
    block = csgraph.connected_components(graph, directed=False)[1]
    return block[:reposts], block[reposts:]
