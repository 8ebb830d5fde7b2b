"""A folder a method, and one signature: a trace and a fit context in, a fit out."""

from cem_spark.methods.baselines import chain, newman, saito, star
from cem_spark.methods.cem import fit as cem
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit
from cem_spark.methods.known import fit as known
from cem_spark.methods.known.lists import Known
from cem_spark.methods.timed import fit as timed
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

FITS = {
    "cem": cem.fit,
    "timed": timed.fit,
    "star": star.fit,
    "chain": chain.fit,
    "saito": saito.fit,
    "newman": newman.fit,
}
TABLES = {"cem": ["edges", "pairs"], "timed": ["edges", "pairs", "parents"]}  # the others: edges


def run_method(trace: Prepared, context: FitContext, lists: Known | None = None) -> Fit:
    require_reposts(trace)
    if lists is not None:
        return known.fit(trace, context, lists)
    return FITS[context.settings.method](trace, context)
