"""The tables, figures and warnings of a finished fit."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem.constraints import Problem, ProblemSize
from cem_spark.methods.cem.pairs import ACTIVE_PAIRS, active_pairs
from cem_spark.methods.cem.passes import Estimate, Pass
from cem_spark.methods.fit import Fit, compute, edges_of, use_columns
from cem_spark.methods.job import Job
from cem_spark.spark import frames, unions
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.views import View


@dataclass(frozen=True)
class Details(ProblemSize):
    alpha: float
    beta: float
    rho: float
    lambda_: float
    history: list[Pass]


def as_fit(
    trace: Prepared, job: Job, problem: Problem, estimate: Estimate, outcomes: DataFrame
) -> Fit:
    settings, parameters, last = job.settings, estimate.parameters, estimate.history[-1]
    outcomes, figures = compute(trace, job, outcomes)
    trace.store.release(problem.pruned, problem.prefixes.frame)
    q = parameters.q(F.col("m"), F.col("sigma")).alias("q")
    used = unions.select_tag(outcomes, "pairs")
    pairs = used
    if settings.all_pairs:
        view = View(latest=settings.max_predecessors, record=job.record)
        every = trace.by_bucket(view).apply(
            lambda shard: active_pairs(shard.with_recorded_parents_only()), ACTIVE_PAIRS
        )
        pairs = frames.join(every, used.drop("m"), ["src", "dst"], "left").fillna(0.0, "sigma")
    return Fit(
        edges=edges_of(used).select("src", "dst", "m", "sigma", q, "repaired", *use_columns()),
        pairs=pairs.select("src", "dst", "m", "sigma", q),
        figures=figures,
        iterations=len(estimate.history),
        converged=last.converged,
        details=Details(
            **vars(problem.size), **vars(parameters), lambda_=last.lambda_, history=estimate.history
        ),
        max_predecessors=settings.max_predecessors,
        warnings=_warnings(problem, estimate, used, settings.cut),
    )


def _warnings(problem: Problem, estimate: Estimate, used: DataFrame, cut: float) -> list[str]:
    parameters = estimate.parameters
    if estimate.history[-1].degenerate:
        return [
            f"The fit is degenerate (alpha={parameters.alpha:.3g}, beta={parameters.beta:.3g}), so "
            "q means little. Try --start lp, or another --seed."
        ]
    if parameters.q(1, 0.0) > cut and used.count() < problem.size.active_pairs:
        return [
            "Some pairs with sigma = 0 have Q above the threshold; they are never made edges. "
            "List them with --all-pairs."
        ]
    return []
