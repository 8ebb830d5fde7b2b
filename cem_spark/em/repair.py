"""Add few edges until every repost is explained."""

import numpy as np

from cem_spark.arrays import Array, offsets_of
from cem_spark.compiling import kernel
from cem_spark.trace.links import Links


def repair(
    reposts: int, links: Links, is_edge: Array, sigma: Array, src: Array, cost: Array
) -> Array:
    """Which pairs to add: highest sigma first, then least cost per repost, then best rank.

    The pairs with sigma > 0 satisfy every constraint, so they always hold a cover.
    """
    still_open = np.bincount(links.repost[is_edge[links.edge]], minlength=reposts) == 0
    useful = still_open[links.repost] & (sigma[links.edge] > 0)
    pair, repost = links.edge[useful], links.repost[useful]
    reach = np.bincount(pair, minlength=len(sigma))
    order = np.lexsort((src, cost / np.maximum(reach, 1), -sigma))
    by_pair = repost[np.argsort(pair, kind="stable")]
    return _cover(order[reach[order] > 0], offsets_of(reach), by_pair, len(still_open))


@kernel
def _cover(order: Array, bounds: Array, reposts: Array, count: int) -> Array:
    added = np.zeros(len(bounds) - 1, np.bool_)
    covers = np.zeros(count, np.int64)
    # Forward, add a pair if a repost has no cover; backward, drop it if none depends on it.
    for step in range(2 * len(order)):
        forward = step < len(order)
        pair = order[step if forward else 2 * len(order) - 1 - step]
        needed = False
        for r in reposts[bounds[pair] : bounds[pair + 1]]:
            needed |= covers[r] == (0 if forward else 1)
        if needed if forward else added[pair] and not needed:
            added[pair] = forward
            for r in reposts[bounds[pair] : bounds[pair + 1]]:
                covers[r] += 1 if forward else -1
    return added
