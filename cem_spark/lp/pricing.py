"""Compiled checks that keep most blocks, and most columns, away from the solver."""

import numpy as np

from cem_spark.arrays import Array
from cem_spark.compiling import kernel, step
from cem_spark.lp.matrix import Matrix

TIE_BREAK = 1e-6  # the most that it adds to a cost, where a typical one is 1
TOLERANCE = 1e-8
MAX_DENSE_BASIS = 400  # beyond this, SCIP's sparse factorisation is the quicker check


@kernel
def tie_break(matrix: Matrix, cost: Array) -> Array:
    """Costs that prefer a block's better-ranked columns, by too little to outweigh a real gap."""
    first = matrix.first_column
    widest = 1
    for b in range(len(first) - 1):
        widest = max(widest, first[b + 1] - first[b])
    # Steps are widest at the top, where ranks differ in evidence and not only in hash.
    steps = np.log(np.arange(widest + 1) + 2.0)
    tie_broken = np.empty(len(cost))
    for b in range(len(first) - 1):
        scale = TIE_BREAK / steps[first[b + 1] - first[b]]
        for c in range(first[b], first[b + 1]):
            tie_broken[c] = cost[c] + scale * steps[c - first[b]]
    return tie_broken


@step
def _basis_duals(matrix: Matrix, b: int, cost: Array, basic: Array, tight: Array) -> Array:
    """Row prices at which the stored basis breaks even; empty if there is none to use."""
    height = matrix.first_row[b + 1] - matrix.first_row[b]
    place = np.full(height, -1, np.int64)
    size = 0
    for r in range(height):
        if tight[matrix.first_row[b] + r]:
            place[r] = size
            size += 1
    if size == 0 or size > MAX_DENSE_BASIS:
        return np.empty(0)
    # A basis has as many columns as tight rows, and each column costs what its rows are worth.
    system, costs = np.zeros((size, size)), np.zeros(size)
    found = 0
    for c in range(matrix.first_column[b], matrix.first_column[b + 1]):
        if basic[c] and found < size:
            for r in matrix.rows[matrix.starts[c] : matrix.starts[c + 1]]:
                if place[r] >= 0:
                    system[found, place[r]] = 1
            costs[found] = cost[c]
            found += 1
    try:
        prices = np.linalg.solve(system, costs)
    except Exception:  # it is singular; Numba can name no narrower class
        return np.empty(0)
    duals = np.zeros(height)
    for r in range(height):
        if place[r] >= 0:
            duals[r] = max(prices[place[r]], 0.0)
    return duals


@step
def _reduced_cost(starts: Array, rows: Array, c: int, cost: Array, duals: Array) -> float:
    reduced = cost[c]
    for k in range(starts[c], starts[c + 1]):
        reduced -= duals[rows[k]]
    return reduced


@kernel
def screen(
    matrix: Matrix, cost: Array, tie_broken: Array, x: Array, basic: Array, tight: Array
) -> tuple[Array, Array]:
    """Solve, in `x`, the blocks that need no solver.

    Returns which blocks are left, and what each block's incumbent costs (infinite if none).
    """
    blocks = len(matrix.first_row) - 1
    left = np.zeros(blocks, np.bool_)
    incumbent = np.full(blocks, np.inf)
    for b in range(blocks):
        low, high = matrix.first_column[b], matrix.first_column[b + 1]
        height = matrix.first_row[b + 1] - matrix.first_row[b]
        cheapest, full, spent, used = low, -1, 0.0, False
        for c in range(low, high):
            spent += cost[c] * x[c]
            used |= x[c] > 0
            if cost[c] < cost[cheapest]:
                cheapest = c
            covers_all = matrix.starts[c + 1] - matrix.starts[c] == height
            if covers_all and (full < 0 or cost[c] < cost[full]):
                full = c
        if used:
            incumbent[b] = spent
        if full >= 0 and cost[full] <= cost[cheapest]:
            # Any cover has a total x of at least 1, so nothing can cost less.
            if cost[full] < incumbent[b] - TOLERANCE:
                x[low:high] = 0
                x[full] = 1
            continue
        # Prices that no column undercuts bound the optimum from below (weak duality).
        duals = _basis_duals(matrix, b, tie_broken, basic, tight)
        left[b] = len(duals) == 0 or duals.sum() < incumbent[b] - TOLERANCE
        c = low
        while c < high and not left[b]:
            left[b] = _reduced_cost(matrix.starts, matrix.rows, c, tie_broken, duals) < -TOLERANCE
            c += 1
    return left, incumbent


# Python calls the kernels below for every block, and a Matrix would be slow to pass.
@kernel
def first_columns(
    starts: Array,
    rows: Array,
    cost: Array,
    present: Array,
    low: int,
    high: int,
    basic: Array,
    height: int,
) -> Array:
    """The stored basis, or else for each row its column with the least cost per row covered.

    Marks them present.
    """
    warm = False
    for c in range(low, high):
        present[c] = basic[c]
        warm |= basic[c]
    if not warm:
        best, rate = np.empty(height, np.int64), np.full(height, np.inf)
        for c in range(low, high):
            own = cost[c] / (starts[c + 1] - starts[c])
            for k in range(starts[c], starts[c + 1]):
                if own < rate[rows[k]]:
                    rate[rows[k]], best[rows[k]] = own, c
        for column in best:
            present[column] = True
    chosen, count = np.empty(height, np.int64), 0
    for c in range(low, high):
        if present[c]:
            chosen[count] = c
            count += 1
    return chosen[:count]


@kernel
def entering(
    starts: Array, rows: Array, cost: Array, present: Array, low: int, high: int, duals: Array
) -> Array:
    """Absent columns that undercut `duals`: for each row its best one. Marks them present."""
    best = np.full(len(duals), -1, np.int64)
    gain = np.full(len(duals), -TOLERANCE / 10)
    for c in range(low, high):
        reduced = _reduced_cost(starts, rows, c, cost, duals)
        if reduced < -TOLERANCE / 10 and not present[c]:
            # Each column takes one row, the one it improves most, so the choice is varied.
            weakest = -1
            for k in range(starts[c], starts[c + 1]):
                r = int(rows[k])
                if reduced < gain[r] and (weakest < 0 or gain[r] > gain[weakest]):
                    weakest = r
            if weakest >= 0:
                gain[weakest], best[weakest] = reduced, c
    count = 0
    for column in best:
        if column >= 0:
            present[column], best[count] = True, column
            count += 1
    return best[:count]


@kernel
def rows_of(starts: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The rows that `columns` cover: their bounds, and the rows end to end."""
    bounds = np.zeros(len(columns) + 1, np.int64)
    for i, c in enumerate(columns):
        bounds[i + 1] = bounds[i] + starts[c + 1] - starts[c]
    found = np.empty(bounds[-1], np.int64)
    for i, c in enumerate(columns):
        for k in range(bounds[i + 1] - bounds[i]):
            found[bounds[i] + k] = rows[starts[c] + k]
    return bounds, found
