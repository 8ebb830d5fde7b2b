"""A fit's summary, as summary.json and `Result.summary` have it. It is made here alone."""

from dataclasses import dataclass
from typing import Any

from cem_spark.methods.fit import Fit
from cem_spark.methods.job import Job
from cem_spark.runs.edge_lists import ListNote, described
from cem_spark.serialising import as_record
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Fitted:
    trace: Prepared
    job: Job
    fit: Fit
    seconds: float
    notes: tuple[ListNote | None, ...]  # on the edge lists that the run was given

    @property
    def warnings(self) -> list[str]:
        """Those of the fit, without the trace's."""
        if self.fit.converged:
            return self.fit.warnings
        settings = self.job.settings
        at_cap = (
            f"{settings.method} had not converged at its cap of {settings.max_iterations} "
            "iterations. Raise --max-iterations."
        )
        return [*self.fit.warnings, at_cap]

    def summary(
        self, tables: list[str] | None = None, accuracy: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        """`tables` are those that were stored, and `accuracy` is against a true graph."""
        trace, fit, settings = self.trace, self.fit, self.job.settings
        cap = fit.max_predecessors
        on_lists = [note.warning for note in self.notes if note and note.warning]
        optional = {"tables": tables, "accuracy": accuracy}
        return {
            "method": settings.method,
            **trace.statistics(),
            **described(*self.notes),
            **as_record(fit.figures),
            **(as_record(fit.details) if fit.details else {}),
            "iterations": fit.iterations,
            "converged": fit.converged,
            "approximation": {"max_predecessors": cap} if cap else None,
            "warnings": trace.cleaned.findings.warnings + on_lists + self.warnings,
            "settings": {
                **as_record(settings),
                **as_record(trace.cleaned.options),
                "threshold": settings.cut if fit.threshold is None else fit.threshold,
                "max_work": trace.work_limit(settings),
            },
            "fit_seconds": round(self.seconds, 3),
            "seconds": dict(self.job.clock.seconds),
            **{key: value for key, value in optional.items() if value is not None},
        }
