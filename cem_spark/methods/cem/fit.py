"""Constrained-EM: from a trace to a graph that explains every repost."""

from functools import partial

from cem_spark.methods.cem import em
from cem_spark.methods.cem.history import Pass
from cem_spark.methods.cem.repair import edges_with_repair
from cem_spark.methods.cem.result import as_fit
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit
from cem_spark.spark.iterate import Method
from cem_spark.trace import tie_break
from cem_spark.trace.prepared import Prepared


def fit(trace: Prepared, context: FitContext) -> Fit:
    # sigma by the LP, then alpha, beta and rho, in turns until Q stands still.
    shortcuts = Shortcuts.in_force(tie_break.rank, trace.counts.users)
    start = partial(em.start, trace, context, shortcuts)
    step = partial(em.step, context.settings, shortcuts)
    with context.phases.enter("em"):
        state, history = context.iterate(Method(start, step, em.EmState.restore, Pass))
    # An edge where Q > 0.5, and where a repost would otherwise stay unexplained.
    output = edges_with_repair(state.sigma, state.parameters, context.settings)
    return as_fit(trace, context, state, history, output)
