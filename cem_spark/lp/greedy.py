"""A whole cover of a block that is too tall for the LP, and a bound on how far from best it is.

The simplex method's time grows with about the cube of a block's height. Here a fixed number of
subgradient steps price the rows, and a greedy choice is made at those prices. Both are about linear
in the block's entries.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from cem_spark.arrays import Array
from cem_spark.compiling import kernel, step
from cem_spark.lp.rounding import cover_in_order

ROUNDS, STEPS_PER_ROUND = 8, 25


class Cover(NamedTuple):
    taken: Array  # by column
    bound: float  # no cover costs less, not even a fractional one


def approximate(block: csc_array, cost: Array) -> Cover:
    """`cost` must not be negative."""
    prices = np.zeros(block.shape[0])
    best, bound, stride = _cover_at(block, cost, prices), 0.0, 1.0
    for _ in range(ROUNDS):
        for _ in range(STEPS_PER_ROUND):
            # Drop the constraints, and pay their prices instead. At any prices that costs no more
            # than the optimum does (Lagrangian duality).
            net = cost - block.T @ prices
            value = prices.sum() + net[net < 0].sum()
            bound = max(bound, float(value))
            lacking = 1 - block @ (net < 0)
            lacking[(prices == 0) & (lacking < 0)] = 0
            length = stride * (cost[best].sum() - value) / max(np.square(lacking).sum(), 1)
            prices = np.maximum(prices + length * lacking, 0)
        best = min(best, _cover_at(block, cost, prices), key=lambda taken: cost[taken].sum())
        stride /= 2
    return Cover(best, bound)


def _cover_at(block: csc_array, cost: Array, prices: Array) -> Array:
    starts, rows = block.indptr.astype(np.int64), block.indices.astype(np.int64)
    return cover_in_order(_greedy_order(starts, rows, cost, prices), starts, rows, len(prices))


@step
def _score(rows: Array, cost: float, prices: Array, covered: Array) -> float:
    """A column's cost after prices, weighed by the rows that it would add. Less is better."""
    new = 0
    for row in rows:
        if not covered[row]:
            new, cost = new + 1, cost - prices[row]
    if new == 0:
        return np.inf
    return cost / new if cost > 0 else cost * new


@kernel
def _greedy_order(starts: Array, rows: Array, cost: Array, prices: Array) -> Array:
    """The column with the best score, again and again, until every row is covered."""
    covered, order = np.zeros(len(prices), np.bool_), np.empty(len(prices), np.int64)
    heap = [
        (_score(rows[starts[c] : starts[c + 1]], cost[c], prices, covered), c)
        for c in range(len(cost))
    ]
    heapq.heapify(heap)
    count, left = 0, len(prices)
    while left:
        # Scores only get worse, so only the top one needs to be brought up to date.
        known, c = heapq.heappop(heap)
        own = rows[starts[c] : starts[c + 1]]
        score = _score(own, cost[c], prices, covered)
        if score <= known:
            order[count], count = c, count + 1
            for row in own:
                left -= not covered[row]
                covered[row] = True
        elif score < np.inf:
            heapq.heappush(heap, (score, c))
    return order[:count]
