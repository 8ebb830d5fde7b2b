"""One pass of the sigma LP over some blocks, by column generation on SCIP's LP solver."""

from dataclasses import dataclass

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from cem_spark.arrays import Array, offsets_of
from cem_spark.constraints.blocks import Blocks
from cem_spark.em import pricing
from cem_spark.em.posterior import Parameters
from cem_spark.errors import SolverError

AT_LOWER, BASIC = 0, 1  # SCIP_BASESTAT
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
    solver = _BlockSolver(matrix, nudged, basic, tight)
    for block in np.flatnonzero(left).tolist():
        columns, values, objective = solver.optimum(block)
        if objective < incumbent[block] - pricing.TOLERANCE:  # a tie would flip for ever
            sigma[matrix.first_column[block] : matrix.first_column[block + 1]] = 0
            sigma[columns] = np.clip(np.round(values, DECIMALS), 0, 1)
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
    """Solves blocks one at a time, and records each one's basis in `basic` and `tight`."""

    def __init__(self, matrix: pricing.Matrix, cost: Array, basic: Array, tight: Array) -> None:
        self.matrix, self.cost, self.basic, self.tight = matrix, cost, basic, tight
        self.present = np.zeros(len(cost), bool)
        self.entry = [(row, 1.0) for row in range(np.diff(matrix.first_row).max(initial=0))]

    def optimum(self, block: int) -> tuple[Array, Array, float]:
        """The columns that were priced in, their sigma, and the objective."""
        low, high = self.matrix.first_column[block : block + 2]
        tight = self.tight[self.matrix.first_row[block] : self.matrix.first_row[block + 1]]
        lp = LP()
        lp.setRealParam(SCIP_LPPARAM.FEASTOL, 1e-9)
        lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, 1e-9)
        lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
        lp.setIntParam(SCIP_LPPARAM.SCALING, 0)
        lp.addRows([[]] * len(tight), lhss=[1.0] * len(tight))

        columns = low + np.flatnonzero(self.basic[low:high])
        warm = len(columns) > 0
        if not warm:
            columns = np.unique(pricing.first_columns(self.matrix, block, self.cost))
        self.present[columns] = True
        self._add(lp, columns)
        if warm:
            lp.setBase([BASIC] * len(columns), np.where(tight, AT_LOWER, BASIC).tolist())
        objective = _solve_checked(lp, dual=not warm)
        while True:
            duals = np.array(lp.getDual())
            more = pricing.entering(self.matrix, block, self.cost, duals, self.present)
            if len(more) == 0:
                break
            self._add(lp, more)
            columns = np.concatenate([columns, more])
            objective = _solve_checked(lp, dual=False)

        column_status, row_status = lp.getBase()
        self.basic[columns] = np.array(column_status) == BASIC
        tight[:] = np.array(row_status) != BASIC
        return columns, np.array(lp.getPrimal()), objective

    def _add(self, lp: LP, columns: Array) -> None:
        # No upper bounds: at a positive cost no optimum has sigma above 1.
        starts, rows, entry = self.matrix.starts, self.matrix.rows, self.entry
        spans = zip(starts[columns].tolist(), starts[columns + 1].tolist(), strict=True)
        entries = [[entry[row] for row in rows[low:high].tolist()] for low, high in spans]
        lp.addCols(entries, objs=self.cost[columns].tolist())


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
