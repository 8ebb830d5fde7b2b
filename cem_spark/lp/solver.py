"""The optimum of each block, by column generation on SCIP's LP solver."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from cem_spark.arrays import Array
from cem_spark.errors import SolverError
from cem_spark.lp import ascent, greedy, pricing
from cem_spark.lp.matrix import Matrix

AT_LOWER, BASIC = 0, 1  # SCIP_BASESTAT
# Exact steepest edge (SCIP_PRICING) takes far fewer steps, which repays its set-up in tall blocks.
STEEP, STEEP_FROM_ROWS = 4, 2000
DECIMALS = 9  # so that equal fractions from different blocks fall in one bin of the histogram


@dataclass(frozen=True)
class Solution:
    """The blocks' optimum with its basis, from which other costs are solved quickly."""

    column: Array  # the columns with x > 0, ascending
    x: Array  # theirs
    basic: Array  # the columns in their block's basis
    tight: Array  # (rows,) whose slack is not in the basis

    @staticmethod
    def blank(rows: int) -> "Solution":
        none = np.empty(0, np.int64)
        return Solution(none, np.empty(0), none, np.zeros(rows, bool))


def minimise(
    matrix: Matrix, cost: Array, last: Solution, tallest: float = math.inf
) -> tuple[Solution, int]:
    """The optimum at `cost`, and how many blocks needed SCIP.

    A block keeps its `last` solution on a tie, or equal optima would alternate for ever. One with
    over `tallest` rows gets a whole cover that may not be optimal, and keeps it from then on.
    """
    x, basic, tight = np.zeros(len(cost)), np.zeros(len(cost), bool), last.tight.copy()
    x[last.column], basic[last.basic] = last.x, True
    # A column with a negative cost sits at its upper bound, and covers its rows for free.
    free = np.flatnonzero(cost < -pricing.TOLERANCE)
    x[free] = 1
    cost = np.maximum(cost, 0)
    tie_broken = pricing.tie_break(matrix, cost)
    tie_broken[free] = 0

    unsolved, incumbent = pricing.screen(matrix, cost, tie_broken, x, basic, tight)
    found, objective = np.zeros(len(cost)), np.full(len(unsolved), np.inf)
    too_tall = np.diff(matrix.first_row) > tallest
    for block in np.flatnonzero(unsolved & too_tall & np.isinf(incumbent)).tolist():
        own = slice(*matrix.first_column[block : block + 2])
        found[own] = greedy.approximate(matrix.block(block), tie_broken[own]).taken
        objective[block] = found[own] @ cost[own]
    unsolved &= ~too_tall
    if unsolved.any() and cost.min() == cost.max():
        proven = ascent.prove_optimal(matrix, tie_broken, np.flatnonzero(unsolved), found)
        objective = np.minimum(objective, proven)
        unsolved &= np.isinf(objective)
    solver = _BlockSolver(matrix, tie_broken, basic, tight)
    for block in np.flatnonzero(unsolved).tolist():
        objective[block] = solver.optimum(block, found)
    improved = objective < incumbent - pricing.TOLERANCE
    replaced = np.repeat(improved, np.diff(matrix.first_column))
    x[replaced] = np.clip(np.round(found[replaced], DECIMALS), 0, 1)
    x[free] = 1
    column = np.flatnonzero(x)
    return Solution(column, x[column], np.flatnonzero(basic), tight), int(unsolved.sum())


class _BlockSolver:
    """Solves blocks one at a time, and records each one's basis in `basic` and `tight`.

    Most blocks take SCIP less time than a few dozen NumPy calls would, so these are kept few.
    """

    def __init__(self, matrix: Matrix, cost: Array, basic: Array, tight: Array) -> None:
        self.matrix, self.cost, self.basic, self.tight = matrix, cost, basic, tight
        self.present = np.zeros(len(cost), bool)
        tallest = np.diff(matrix.first_row).max(initial=0)
        self.entry = np.fromiter(((row, 1.0) for row in range(tallest)), object, tallest)
        self.first_row, self.first_column = matrix.first_row.tolist(), matrix.first_column.tolist()

    def optimum(self, block: int, x: Array) -> float:
        """The objective. The block's part of `x`, all 0 before, gets the solution."""
        low, high = self.first_column[block : block + 2]
        tight = self.tight[self.first_row[block] : self.first_row[block + 1]]
        block_arrays = self.matrix.starts, self.matrix.rows, self.cost, self.present, low, high
        lp = _empty_lp(len(tight))
        columns = pricing.first_columns(*block_arrays, self.basic, len(tight))
        warm = self.basic[columns[0]]
        self._add(lp, columns)
        if warm:
            lp.setBase([BASIC] * len(columns), [AT_LOWER if t else BASIC for t in tight.tolist()])
        objective, priced = _solve_checked(lp, dual=not warm), [columns]
        while len(more := pricing.entering(*block_arrays, np.array(lp.getDual()))):
            self._add(lp, more)
            priced.append(more)
            objective = _solve_checked(lp, dual=False)

        columns, (column_status, row_status) = np.concatenate(priced), lp.getBase()
        self.basic[columns] = [status == BASIC for status in column_status]
        tight[:] = [status != BASIC for status in row_status]
        x[columns] = lp.getPrimal()
        return objective

    def _add(self, lp: LP, columns: Array) -> None:
        # No upper bounds: at a positive cost no optimum has x above 1.
        bounds, rows = pricing.rows_of(self.matrix.starts, self.matrix.rows, columns)
        entries = self.entry[rows].tolist()
        lists = [entries[low:high] for low, high in pairwise(bounds.tolist())]
        lp.addCols(lists, objs=self.cost[columns].tolist())


def _empty_lp(height: int) -> LP:
    """A new one for each block: SCIP's solver keeps state that clearing does not reset."""
    lp = LP()
    lp.setRealParam(SCIP_LPPARAM.FEASTOL, 1e-9)
    lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, 1e-9)
    lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
    lp.setIntParam(SCIP_LPPARAM.SCALING, 0)
    lp.setIntParam(SCIP_LPPARAM.TIMING, 0)  # or it asks the system for the time at every step
    if height >= STEEP_FROM_ROWS:
        lp.setIntParam(SCIP_LPPARAM.PRICING, STEEP)
    lp.addRows([[]] * height, lhss=[1.0] * height)
    return lp


def _solve_checked(lp: LP, dual: bool) -> float:
    """Solve; if that proves no optimum, try the other simplex from scratch before giving up."""
    detail = "no proof of optimality"
    for from_scratch in (False, True):
        try:
            if from_scratch:
                lp.setIntParam(SCIP_LPPARAM.FROMSCRATCH, 1)
            objective = lp.solve(dual=dual != from_scratch)
        except Exception as error:  # PySCIPOpt raises the bare class
            detail = str(error)
            continue
        if lp.isOptimal():
            return float(objective)
    raise SolverError(
        f"SCIP failed on a block of {lp.nrows()} constraints ({detail}). Run again with "
        "--max-predecessors to make the blocks smaller, or with another version of pyscipopt."
    )
