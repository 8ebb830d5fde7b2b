"""Complete a graph to feasibility: the most probable edges that explain the reposts left over."""

import numpy as np

from cem_spark.arrays import Array, offsets_of, run_starts
from cem_spark.lp.matrix import Matrix
from cem_spark.lp.rounding import round_cover
from cem_spark.lp.solver import Solution, minimise
from cem_spark.shards.links import Links, explained


def complete(
    follower: Array, links: Links, is_edge: Array, src: Array, dst: Array, cost: Array
) -> Array:
    """Which pairs to add: the feasibility LP at `cost`, one block a follower, then rounded.

    `follower` has each repost's, in ascending order.
    """
    unexplained = ~explained(len(follower), links, is_edge)
    needed = links.take(unexplained[links.repost])

    # A column is a pair that could explain such a repost. Of equal ones, the best-ranked is first.
    length = np.bincount(needed.edge, minlength=len(src))
    pairs = np.flatnonzero(length)
    pairs = pairs[np.lexsort((src[pairs], cost[pairs], dst[pairs]))]
    column_of_pair = np.zeros(len(src), np.int64)
    column_of_pair[pairs] = np.arange(len(pairs))
    first_column = np.flatnonzero(run_starts(dst[pairs]))
    followers = dst[pairs][first_column]

    # A row is an unexplained repost, numbered within its follower's block.
    first_row = np.searchsorted(follower[unexplained], followers)
    block = np.searchsorted(followers, follower[needed.repost])
    row = (np.cumsum(unexplained) - 1)[needed.repost] - first_row[block]

    matrix = Matrix(
        first_row=np.append(first_row, unexplained.sum()),
        first_column=np.append(first_column, len(pairs)),
        starts=offsets_of(length[pairs]),
        rows=row[np.lexsort((row, column_of_pair[needed.edge]))].astype(np.uint32),
    )
    solution, _ = minimise(matrix, cost[pairs], Solution.blank(unexplained.sum()))
    sigma = np.zeros(len(src))
    sigma[pairs[solution.column]] = solution.x
    return round_cover(needed.repost, needed.edge, sigma, cost, rank=src)
