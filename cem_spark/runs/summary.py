"""What summary.json and `Result.summary` say of a trace and of a fit. It is made here alone."""

from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.chance import Chance
from cem_spark.analysis.ranks import Start
from cem_spark.follows.notes import ListNote, described
from cem_spark.methods.cem.shortcuts import NOT_DOMINATED
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit
from cem_spark.progress import event, log
from cem_spark.reading.times import UNITS, iso
from cem_spark.reading.window import NEVER, Window
from cem_spark.serialising import as_record
from cem_spark.shards import planner
from cem_spark.shards.work import CostEstimate
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Continuation:
    """What a run adds to its result because it was given --previous."""

    tables: dict[str, DataFrame] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)  # of the summary
    warnings: list[str] = field(default_factory=list)
    start: Start | None = None  # for its communities


@dataclass(frozen=True)
class Fitted:
    trace: Prepared
    context: FitContext
    fit: Fit
    seconds: float
    notes: tuple[ListNote | None, ...]  # on the edge lists that the run was given
    identity: str  # of all that it was made from
    chance: Chance
    continuation: Continuation = field(default_factory=Continuation)

    @property
    def tables(self) -> dict[str, DataFrame]:
        return {**self.fit.tables, **self.continuation.tables}

    @property
    def warnings(self) -> list[str]:
        """The warnings of the fit, without those of the trace."""
        if self.fit.converged:
            return self.fit.warnings
        settings = self.context.settings
        at_cap = (
            f"{settings.method} had not converged at its cap of {settings.max_iterations} "
            "iterations. Raise --max-iterations."
        )
        return [*self.fit.warnings, at_cap]

    def summary(
        self, tables: list[str] | None = None, accuracy: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        """The result's summary. `tables` are those stored, and `accuracy` is against a truth."""
        trace, fit, settings = self.trace, self.fit, self.context.settings
        cap = fit.max_predecessors
        approximation = {"max_predecessors": cap, **fit.approximation}
        on_lists = [warning for note in self.notes if note for warning in note.warnings]
        optional = {"tables": tables, "accuracy": accuracy}
        summary = {
            "method": settings.method,
            **statistics(trace),
            "window_end": Window.of(trace.cleaned.options).end(trace.counts.last_time),
            "identity": self.identity,
            **described(*self.notes),
            **as_record(fit.figures),
            **(as_record(fit.details) if fit.details else {}),
            "iterations": fit.iterations,
            "converged": fit.converged,
            "approximation": approximation if cap or fit.approximation else None,
            "warnings": trace.cleaned.findings.warnings
            + on_lists
            + self.warnings
            + self.continuation.warnings,
            **self.continuation.entries,
            "settings": {
                **as_record(settings),
                **as_record(trace.cleaned.options),
                "repair": settings.repairs,
                "threshold": settings.cut if fit.threshold is None else fit.threshold,
                "max_work": planner.work_limit(trace, settings),
            },
            "fit_seconds": round(self.seconds, 3),
            "seconds": dict(self.context.phases.seconds),
            **{key: value for key, value in optional.items() if value is not None},
        }
        return self.chance.noted_in(summary)


def cost_of(trace: Prepared) -> CostEstimate:
    """The work of a `cem` fit, by which a trace's size is stated."""
    return planner.cost_estimate(trace, NOT_DOMINATED)


def announce(trace: Prepared) -> None:
    """Log the trace's size, and what is odd about it."""
    counts, work = trace.counts, cost_of(trace).work
    event(
        "trace",
        f"{counts.episodes:,} episodes, {counts.reposts:,} reposts, {counts.users:,} users; "
        f"estimated work: {work:,} candidate pairs",
        episodes=counts.episodes,
        reposts=counts.reposts,
        users=counts.users,
        work=work,
    )
    if counts.replayed_rows:
        log.info(f"{counts.replayed_rows:,} replayed rows take the time of their record's key")
    for warning in trace.cleaned.findings.warnings:
        log.warning(warning)


def statistics(trace: Prepared) -> dict[str, Any]:
    """What every summary says of its trace."""
    counts, excluded = trace.counts, trace.cleaned.findings.excluded
    return {
        "input": trace.cleaned.findings.sources,
        "rows": counts.rows,
        "recovered_originals": counts.recovered_originals,
        "kept_rows": counts.episodes + counts.reposts,
        "dropped": dict(counts.dropped),
        "episodes": counts.episodes,
        "reposts": counts.reposts,
        "users": counts.users,
        "authors": counts.authors,
        "reposters": counts.reposters,
        "largest_episode": counts.largest_episode,
        "reposts_before_original": counts.reposts_before_original,
        "reposts_as_originals": counts.reposts_as_originals,
        "replayed_rows": counts.replayed_rows,
        "first_time": iso(counts.first_time) if counts.episodes else None,
        "last_time": iso(counts.last_time) if counts.episodes else None,
        "oldest_original_days": _days_before_since(trace),
        "ordered_pairs": counts.ordered_pairs,
        "work": cost_of(trace).work,
        **trace.identity,
        **({"excluded": as_record(excluded)} if excluded else {}),
    }


def _days_before_since(trace: Prepared) -> float | None:
    """How long before --since the oldest original of the window's reposts was posted."""
    since = Window.of(trace.cleaned.options).since
    if since == -NEVER or not trace.counts.episodes:
        return None
    return round(max(since - trace.counts.first_time, 0) / UNITS["days"], 3)
