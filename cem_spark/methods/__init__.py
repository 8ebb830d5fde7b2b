"""A folder a method, and one signature: a trace and a job in, a fit out."""

from cem_spark.methods.baselines import chain, newman, saito, star
from cem_spark.methods.cem import fit as cem
from cem_spark.methods.fit import Fit
from cem_spark.methods.job import Job
from cem_spark.methods.known import fit as known
from cem_spark.methods.known.lists import Known
from cem_spark.methods.timed import fit as timed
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


def run_method(trace: Prepared, job: Job, lists: Known | None = None) -> Fit:
    trace.require_reposts()
    if lists is not None:
        return known.fit(trace, job, lists)
    return FITS[job.settings.method](trace, job)
