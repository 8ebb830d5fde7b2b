"""The EM loop: one Spark job a pass, over cached blocks, without a shuffle."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import RDD

from cem_spark.constraints.blocks import Blocks
from cem_spark.em import histogram, updates
from cem_spark.em.posterior import Parameters
from cem_spark.em.solve import Prices, Solution, solve
from cem_spark.errors import SolverError
from cem_spark.methods.job import Job
from cem_spark.progress import event
from cem_spark.spark import parts

PASSES_PER_LINEAGE = 12


@dataclass
class Pass:
    """One shard after one pass."""

    solution: Solution
    classes: pa.Table | None = None
    solved: int = 0
    seconds: float = 0.0
    error: SolverError | None = None  # a value, since a retry of the task would fail alike


def run_em(job: Job, blocks: RDD[Blocks]) -> tuple[RDD[Pass], Parameters, list[dict[str, Any]]]:
    """The final sigma, the parameters that follow from it, and a record of each pass."""
    settings = job.settings
    state, history = _resume(job)
    parameters, prices = None, None
    if history:
        parameters = Parameters(*(history[-1][name] for name in ("alpha", "beta", "rho")))
        prices = Prices(parameters, history[-1]["lambda"])
    elif settings.start == "random":
        parameters = updates.random_start(settings.seed)
        counted, _ = _summarise(job, parts.each(blocks, _unsolved))
        prices = updates.prices(counted, parameters, settings.lambda_)

    while len(history) < settings.max_iterations and not (history and history[-1]["converged"]):
        last = [] if state is None else [state]
        state = parts.keep(parts.beside(blocks, last, partial(_solve, prices)))
        counted, record = _summarise(job, state)
        parts.release(last)

        old = parameters or updates.start_from_sigma(counted)
        parameters = updates.settle(counted, old, settings.epsilon / 100)
        prices = updates.prices(counted, parameters, settings.lambda_)
        change = updates.change_in_q(counted, old, parameters, moved=True)
        settled = counted.maxima(lambda m, sigma, last: [(sigma - last) ** 2])[0] == 0

        history.append(
            {
                "pass": len(history) + 1,
                **vars(parameters),
                "lambda": prices.lambda_,
                "change_in_q": change,
                "converged": settled and change < settings.epsilon,
                "degenerate": updates.degenerate(counted, parameters),
                **record,
            }
        )
        event("pass", _LINE.format_map(history[-1]), **history[-1])
        job.checkpoint(state.map(lambda done: vars(done.solution)), history)
        if len(history) % PASSES_PER_LINEAGE == 0:
            state = parts.reshuffled(state)
    assert state is not None and parameters is not None
    return state, parameters, history


_LINE = (
    "pass {pass}: alpha={alpha:.4f} beta={beta:.3g} rho={rho:.3g} change in Q={change_in_q:.3g} "
    "blocks re-solved={blocks_solved:,}"
)


def _resume(job: Job) -> tuple[RDD[Pass] | None, list[dict[str, Any]]]:
    stored = job.resume()
    if stored is None or stored[0] is None:
        return None, []
    return parts.each(stored[0], lambda arrays: Pass(Solution(**arrays))), stored[1]


def _unsolved(blocks: Blocks) -> Pass:
    blank = Solution.blank(blocks)
    return Pass(blank, histogram.classes(blocks, blank, blank))


def _solve(prices: Prices | None, blocks: Blocks, last: Pass | None = None) -> Pass:
    began = time.monotonic()
    last = last or Pass(Solution.blank(blocks))
    try:
        solution, solved = solve(blocks, last.solution, prices)
    except SolverError as error:
        return Pass(last.solution, error=error)
    classes = histogram.classes(blocks, last.solution, solution)
    return Pass(solution, classes, solved, time.monotonic() - began)


def _summarise(job: Job, state: RDD[Pass]) -> tuple[histogram.Histogram, dict[str, Any]]:
    share = histogram.MAX_DRIVER_CLASSES // state.getNumPartitions()

    def brief(done: Pass) -> tuple[Any, ...]:
        small = done.classes is not None and done.classes.num_rows <= share
        return done.error, done.classes if small else None, done.solved, done.seconds

    errors, tables, solved, seconds = zip(*state.map(brief).collect(), strict=True)
    for error in filter(None, errors):
        raise error
    counted = histogram.combine(job.trace.spark, state.map(lambda done: done.classes), list(tables))
    return counted, {
        "blocks_solved": sum(solved),
        "slowest_task_seconds": round(max(seconds), 3),
        "mean_task_seconds": round(sum(seconds) / len(seconds), 3),
    }
