"""One pass of the sigma LP over some blocks, by column generation on SCIP's LP solver."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from cem_spark.arrays import Array, offsets_of
from cem_spark.constraints.blocks import Blocks
from cem_spark.em import pricing
from cem_spark.em.posterior import Parameters
from cem_spark.errors import SolverError

AT_LOWER, BASIC = 0, 1  # SCIP_BASESTAT
# Exact steepest edge (SCIP_PRICING) takes far fewer steps, which repays its set-up in tall blocks.
STEEP, STEEP_FROM_ROWS = 4, 2000
DECIMALS = 9  # so that equal fractions from different blocks fall in one class


@dataclass
class Solution:
    """Some blocks' state between passes."""

    column: Array  # the columns with sigma > 0
    sigma: Array
    basic: Array  # the columns in their block's basis
    tight: Array  # (rows,) whose slack is not in the basis

    @staticmethod
    def blank(blocks: Blocks) -> "Solution":
        none = np.empty(0, np.int64)
        return Solution(none, np.empty(0), none, np.zeros(int(blocks.height.sum()), bool))


@dataclass(frozen=True)
class Prices:
    """The LP's objective: a pair costs lambda - W."""

    parameters: Parameters
    lambda_: float

    def cost(self, m: Array, sigma: Array | float) -> Array:
        return self.lambda_ - self.parameters.w(m, sigma)

    @property
    def unit(self) -> float:
        """A typical cost, the same in every shard, to which tolerances are relative."""
        return max(abs(self.lambda_), abs(float(self.parameters.w(1, 0.0))), 1e-6)

    @property
    def spare_fewest(self) -> bool:
        """Whether no pair with sigma = 1 costs more than any with sigma = 0, whatever their M.

        Then a cover by the fewest whole pairs stays optimal, and its block needs no pass.
        """
        p = self.parameters
        used, unused = p.w(np.arange(1, 1000), 1.0), p.w(1, 0.0)
        # With alpha > beta, W keeps its sign from there on as M grows.
        return bool(p.alpha > p.beta and unused <= 0 <= used[-1] and unused <= used.min())


def solve(blocks: Blocks, last: Solution, prices: Prices | None) -> tuple[Solution, int]:
    """The optimal sigma at `prices` (equal costs if None), and how many blocks needed SCIP."""
    offsets = (offsets_of(sizes) for sizes in (blocks.height, blocks.width, blocks.length))
    first_row, first_column, starts = offsets
    matrix = pricing.Matrix(
        first_row, first_column, starts, blocks.rows.astype(np.uint32, copy=False)
    )
    cost = _costs(blocks, last, prices)
    sigma, basic = np.zeros(len(cost)), np.zeros(len(cost), bool)
    sigma[last.column], basic[last.basic] = last.sigma, True
    tight = last.tight.copy()

    solved = minimise(matrix, cost, sigma, basic, tight)
    column = np.flatnonzero(sigma)
    return Solution(column, sigma[column], np.flatnonzero(basic), tight), solved


def minimise(matrix: pricing.Matrix, cost: Array, sigma: Array, basic: Array, tight: Array) -> int:
    """Move `sigma` and its basis to an optimum, in place. Returns how many blocks needed SCIP."""
    # A pair that pays (under a low fixed lambda) sits at its upper bound, and covers for free.
    paying = np.flatnonzero(cost < -pricing.TOLERANCE)
    sigma[paying] = 1
    cost = np.maximum(cost, 0)
    nudged = pricing.nudge(matrix, cost)
    nudged[paying] = 0

    left, incumbent = pricing.screen(matrix, cost, nudged, sigma, basic, tight)
    solver, found = _BlockSolver(matrix, nudged, basic, tight), np.zeros(len(cost))
    better = np.zeros(len(left), bool)
    for block in np.flatnonzero(left).tolist():
        # A tie would flip for ever.
        better[block] = solver.optimum(block, found) < incumbent[block] - pricing.TOLERANCE
    replaced = np.repeat(better, np.diff(matrix.first_column))
    sigma[replaced] = np.clip(np.round(found[replaced], DECIMALS), 0, 1)
    sigma[paying] = 1
    return int(left.sum())


def _costs(blocks: Blocks, last: Solution, prices: Prices | None) -> Array:
    if prices is None:
        return np.ones(len(blocks.m))
    unused = prices.cost(np.arange(blocks.m.max() + 1), 0.0) / prices.unit
    cost = unused[blocks.m]
    cost[last.column] = prices.cost(blocks.m[last.column], last.sigma) / prices.unit
    return cost


class _BlockSolver:
    """Solves blocks one at a time, and records each one's basis in `basic` and `tight`.

    Most blocks take SCIP less time than a few dozen NumPy calls would, so these are kept few.
    """

    def __init__(self, matrix: pricing.Matrix, cost: Array, basic: Array, tight: Array) -> None:
        self.matrix, self.cost, self.basic, self.tight = matrix, cost, basic, tight
        self.present = np.zeros(len(cost), bool)
        tallest = np.diff(matrix.first_row).max(initial=0)
        self.entry = np.fromiter(((row, 1.0) for row in range(tallest)), object, tallest)
        self.first_row, self.first_column = matrix.first_row.tolist(), matrix.first_column.tolist()

    def optimum(self, block: int, sigma: Array) -> float:
        """The objective. The block's part of `sigma`, all 0 before, gets the solution."""
        low, high = self.first_column[block : block + 2]
        tight = self.tight[self.first_row[block] : self.first_row[block + 1]]
        own = self.matrix.starts, self.matrix.rows, self.cost, self.present, low, high
        lp = _empty_lp(len(tight))
        columns = pricing.first_columns(*own, self.basic, len(tight))
        warm = self.basic[columns[0]]
        self._add(lp, columns)
        if warm:
            lp.setBase([BASIC] * len(columns), [AT_LOWER if t else BASIC for t in tight.tolist()])
        objective, priced = _solve_checked(lp, dual=not warm), [columns]
        while len(more := pricing.entering(*own, np.array(lp.getDual()))):
            self._add(lp, more)
            priced.append(more)
            objective = _solve_checked(lp, dual=False)

        columns, (column_status, row_status) = np.concatenate(priced), lp.getBase()
        self.basic[columns] = [status == BASIC for status in column_status]
        tight[:] = [status != BASIC for status in row_status]
        sigma[columns] = lp.getPrimal()
        return objective

    def _add(self, lp: LP, columns: Array) -> None:
        # No upper bounds: at a positive cost no optimum has sigma above 1.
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
