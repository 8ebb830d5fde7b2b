"""The tables, figures and warnings of a finished fit."""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem.constraints import ProblemSize
from cem_spark.methods.cem.em import EmState
from cem_spark.methods.cem.history import Pass
from cem_spark.methods.cem.pairs import pair_counts
from cem_spark.methods.cem.tall_blocks import Approximated
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, compute, edges_by_number, edges_of, named_pairs, use_columns
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.spark import frames, unions
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Details(ProblemSize):
    alpha: float
    beta: float
    rho: float
    lambda_: float
    history: list[Pass]


def as_fit(
    trace: Prepared, context: FitContext, state: EmState, history: list[Pass], output: DataFrame
) -> Fit:
    settings, parameters, last = context.settings, state.parameters, history[-1]
    output, figures, _ = compute(trace, context, output)
    q = parameters.q(F.col("m"), F.col("sigma")).alias("q")
    pairs = used = named_pairs(trace, context, output)
    if settings.all_pairs:
        every = pair_counts(
            trace, CandidateFilter(settings.max_predecessors, record=context.record)
        )
        pairs = frames.join(every, used.drop("m"), ["src", "dst"], "left").fillna(0.0, "sigma")
    warnings, approximation = _warnings(state, last, used, settings.cut), {}
    if state.size.tall_blocks and not settings.exact_lp:
        with context.phases.enter("edges"):
            tall = Approximated.of(trace, unions.select_tag(output, "tall"), state.size.tall_blocks)
        warnings, approximation = [*warnings, tall.warning], tall.for_summary
    return Fit(
        edges=edges_of(used).select("src", "dst", "m", "sigma", q, "repaired", *use_columns()),
        pairs=pairs.select("src", "dst", "m", "sigma", q),
        numbered=edges_by_number(output, q),
        figures=replace(figures, shards=state.size.shards),
        iterations=len(history),
        converged=last.converged,
        details=Details(
            **vars(state.size), **vars(parameters), lambda_=last.lambda_, history=history
        ),
        max_predecessors=settings.max_predecessors,
        approximation=approximation,
        warnings=warnings,
    )


def _warnings(state: EmState, last: Pass, used: DataFrame, cut: float) -> list[str]:
    if last.degenerate:
        return [
            f"The fit is degenerate (alpha={last.alpha:.3g}, beta={last.beta:.3g}), so q means "
            "little. Try --start lp, or another --seed."
        ]
    if state.parameters.q(1, 0.0) > cut and used.count() < state.size.active_pairs:
        return [
            "Some pairs with sigma = 0 have Q above the threshold; they are never made edges. "
            "List them with --all-pairs."
        ]
    return []
