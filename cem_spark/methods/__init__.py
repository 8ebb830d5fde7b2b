"""One file a method, one signature: a trace and a job in, a fit out."""

import time
from dataclasses import asdict

from cem_spark.known.lists import Known
from cem_spark.methods import cem, chain, known, newman, saito, star, timed
from cem_spark.methods.fit import Fit
from cem_spark.progress import log
from cem_spark.spark.job import Job
from cem_spark.trace.prepared import Prepared

FITS = {
    "cem": cem.fit, "timed": timed.fit, "star": star.fit, "chain": chain.fit, "saito": saito.fit,
    "newman": newman.fit,
}  # fmt: skip


def run_method(trace: Prepared, job: Job, lists: Known | None = None) -> Fit:
    """Fit, and complete the summary with what is the same for every method."""
    trace.require_reposts()
    began, settings = time.monotonic(), job.settings
    fit = FITS[settings.method](trace, job) if lists is None else known.fit(trace, job, lists)
    if not fit.summary["converged"]:
        fit.warnings.append(
            f"{settings.method} had not converged at its cap of {settings.max_iterations} "
            "iterations. Raise --max-iterations."
        )
    for warning in fit.warnings:
        log.warning(warning)
    cut = fit.summary.pop("threshold", settings.cut)
    chosen = {**asdict(settings), "threshold": cut, **asdict(trace.options)}
    chosen["max_work"] = trace.work_limit(settings)
    fit.summary = {
        "method": settings.method,
        **trace.statistics(),
        **fit.summary,
        "approximation": fit.summary.get("approximation"),
        "warnings": trace.warnings + fit.warnings,
        "settings": {name.rstrip("_"): value for name, value in chosen.items()},
        "fit_seconds": round(time.monotonic() - began, 3),
        "seconds": job.clock.seconds,
    }
    return fit
