"""One file a method, one signature: a job in, a fit out."""

import time
from dataclasses import asdict
from importlib import import_module

from cem_spark.methods.job import Fit, Job
from cem_spark.progress import log


def run_method(job: Job) -> Fit:
    """Fit, and complete the summary with what is the same for every method."""
    job.trace.require_reposts()
    began, settings = time.monotonic(), job.settings
    fit: Fit = import_module(f"{__name__}.{settings.method}").fit(job)
    if not fit.summary["converged"]:
        fit.warnings.append(
            f"{settings.method} had not converged at its cap of {settings.max_iterations} "
            "iterations. Raise --max-iterations."
        )
    for warning in fit.warnings:
        log.warning(warning)
    chosen = {**asdict(settings), "threshold": settings.cut, **asdict(job.trace.options)}
    fit.summary = {
        "method": settings.method,
        **job.trace.statistics(),
        **fit.summary,
        "approximation": fit.summary.get("approximation"),
        "warnings": fit.warnings,
        "settings": {name.rstrip("_"): value for name, value in chosen.items()},
        "fit_seconds": round(time.monotonic() - began, 3),
        "seconds": job.clock.seconds,
    }
    return fit
