"""Complete a graph to feasibility: the most probable edges that explain the reposts left over."""

import numpy as np

from cem_spark.arrays import Array, offsets_of, run_starts
from cem_spark.em.pricing import Matrix
from cem_spark.em.repair import repair
from cem_spark.em.solve import minimise
from cem_spark.trace.links import Links


def complete(
    follower: Array, links: Links, is_edge: Array, src: Array, dst: Array, cost: Array
) -> Array:
    """Which pairs to add: the feasibility LP at `cost`, one block a follower, then rounded.

    `follower` has each repost's, in ascending order.
    """
    still_open = np.bincount(links.repost[is_edge[links.edge]], minlength=len(follower)) == 0
    useful = still_open[links.repost]
    pair, repost = links.edge[useful], links.repost[useful]
    length = np.bincount(pair, minlength=len(src))
    columns = np.flatnonzero(length)
    columns = columns[np.lexsort((src[columns], cost[columns], dst[columns]))]
    column_of = np.zeros(len(src), np.int64)
    column_of[columns] = np.arange(len(columns))

    opens = run_starts(dst[columns])
    blocks = dst[columns][opens]
    first_row = np.append(np.searchsorted(follower[still_open], blocks), still_open.sum())
    row = (np.cumsum(still_open) - 1)[repost] - first_row[np.searchsorted(blocks, follower[repost])]
    matrix = Matrix(
        first_row,
        np.append(np.flatnonzero(opens), len(columns)),
        offsets_of(length[columns]),
        row[np.lexsort((row, column_of[pair]))].astype(np.uint32),
    )
    chosen = np.zeros(len(columns))
    minimise(
        matrix, cost[columns], chosen, np.zeros(len(columns), bool), np.zeros(first_row[-1], bool)
    )
    sigma = np.zeros(len(src))
    sigma[columns] = chosen
    return repair(len(follower), links, is_edge, sigma, src, cost)
