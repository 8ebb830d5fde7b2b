"""Small blocks whose optimum is a whole cover, found and proven without the solver.

Some rows share no column, so a cover needs a column for each of them: those are the *groups*. The
other rows get prices, and each group picks its cheapest column after the prices of its rows. If the
picks cover every row, and no row with a price twice, the prices are a dual solution of the same
value, so the picks are optimal. Any block where this fails, or where optima tie, is left as it was.
"""

import numpy as np

from cem_spark.arrays import Array
from cem_spark.compiling import kernel, step
from cem_spark.lp.matrix import Matrix
from cem_spark.lp.pricing import TIE_BREAK, TOLERANCE

TALLEST = 40  # a column's rows are the bits of an integer, and taller blocks seldom succeed
SWEEPS = 6
MOST_GAIN = 4 * TIE_BREAK  # of a price in one step, so that ungrouped columns stay dear


@step
def _has(rows: int, row: int) -> int:
    """1 or 0. A set of rows is an integer, with one bit for each."""
    return rows >> row & 1


@step
def _group(masks: Array, height: int, group: Array) -> tuple[int, int]:
    """Fill in each column's group, or -1. Gives the groups' rows as bits, and their number."""
    neighbours, degree = np.zeros(height, np.int64), np.zeros(height, np.int64)
    for mask in masks:
        for r in range(height):
            neighbours[r] |= mask * _has(mask, r)
    for r in range(height):
        for other in range(height):
            degree[r] += _has(neighbours[r], other)
    group[:] = -1
    rows = blocked = count = 0
    for r in np.argsort(degree):  # the fewest neighbours first, to leave room for more groups
        if not _has(blocked, r):
            for c in range(len(masks)):
                if _has(masks[c], r):
                    group[c] = count
            rows |= 1 << r
            blocked |= neighbours[r]
            count += 1
    return rows, count


@step
def _best_price(masks: Array, group: Array, net: Array, row: int, least: Array) -> float:
    """The change of a row's price after which just one group wants to cover it.

    `least` is scratch space, (groups, 2): the least net cost without the row, and with it.
    """
    least[:] = np.inf
    for c in range(len(masks)):
        if group[c] >= 0:
            covers = _has(masks[c], row)
            least[group[c], covers] = min(least[group[c], covers], net[c])
    first = second = np.inf  # the two least amounts that a group would pay to cover the row
    for g in range(len(least)):
        extra = least[g, 1] - least[g, 0]
        first, second = min(first, extra), min(second, max(first, extra))
    first = max(first, -MOST_GAIN)
    return min((first + min(second, first + 2 * MOST_GAIN)) / 2, MOST_GAIN)


@step
def _proven(masks: Array, group: Array, net: Array, prices: Array, picks: Array) -> bool:
    """Fill in each group's pick, and say whether they are the one optimum."""
    picks[:] = -1
    for c in range(len(masks)):
        if group[c] >= 0 and (picks[group[c]] < 0 or net[c] < net[picks[group[c]]]):
            picks[group[c]] = c
    once = twice = 0
    for c in picks:
        twice |= once & masks[c]
        once |= masks[c]
        if net[c] < 0:  # this is the price of the group's own row
            return False
    for r in range(len(prices)):
        if not _has(once, r) or (_has(twice, r) and prices[r] > 0):
            return False
    for c in range(len(masks)):
        if group[c] < 0:
            if net[c] < TOLERANCE:
                return False
        elif c != picks[group[c]] and net[c] - net[picks[group[c]]] < TOLERANCE:
            return False
    return True


@step
def _whole_optimum(masks: Array, cost: Array, height: int) -> Array:
    """Its columns; none if it was not found."""
    group = np.empty(len(masks), np.int64)
    grouped_rows, groups = _group(masks, height, group)
    net, prices = cost.copy(), np.zeros(height)
    picks, least = np.empty(groups, np.int64), np.empty((groups, 2))
    for _ in range(SWEEPS):
        for r in range(height):
            if not _has(grouped_rows, r):
                change = max(_best_price(masks, group, net, r, least), -prices[r])
                prices[r] += change
                for c in range(len(masks)):
                    net[c] -= change * _has(masks[c], r)
        if _proven(masks, group, net, prices, picks):
            return picks
    return picks[:0]


@kernel
def prove_optimal(matrix: Matrix, cost: Array, blocks: Array, x: Array) -> Array:
    """Try these blocks. Gives every block's objective, infinite unless its optimum is now in `x`.

    The proof holds at any costs, but is likely to be found only where they are nearly equal.
    """
    objective = np.full(len(matrix.first_row) - 1, np.inf)
    for b in blocks:
        low, high = matrix.first_column[b], matrix.first_column[b + 1]
        height = matrix.first_row[b + 1] - matrix.first_row[b]
        if height > TALLEST:
            continue
        masks = np.zeros(high - low, np.int64)
        for c in range(low, high):
            for row in matrix.rows[matrix.starts[c] : matrix.starts[c + 1]]:
                masks[c - low] |= 1 << np.int64(row)
        picks = _whole_optimum(masks, cost[low:high], height)
        if len(picks):
            objective[b] = 0
        for c in picks:
            x[low + c] = 1
            objective[b] += cost[low + c]
    return objective
