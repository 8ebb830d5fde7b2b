"""Whether a result was made from the trace that it is now given with."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.support import support_for
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.results.stored import Result
from cem_spark.settings import ReadOptions
from cem_spark.spark.phases import Phases
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.profiles import overlay

WINDOW = ("since", "until", "lookback")
# A result still describes a trace that differs from its own by this share, or by a few reposts.
MOST_CHANGE, FEW_REPOSTS = 0.25, 20


def is_of(summary: dict[str, Any], trace: Prepared) -> bool:
    """Whether the fit saw these episodes, and these recorded parents if it used any."""
    ours = trace.identity
    has_parents = summary["recorded"] == ours["recorded"] or not summary["settings"]["recorded"]
    return has_parents and summary["trace_fingerprint"] == ours["trace_fingerprint"]


def in_its_window(reading: ReadOptions, result: Result) -> ReadOptions:
    """The options with the window that `result` was fitted on, unless they have their own."""
    window: dict[str, Any] = {end: result.summary["settings"][end] for end in WINDOW}
    if reading.since or reading.until or not any(window.values()):
        return reading
    log.warning(f"The graph was fitted with {_flags(result.summary)}, so that window is used here.")
    return replace(reading, **window)


def require_described(phases: Phases, trace: Prepared, result: Result) -> None:
    """Refuse a result that plainly does not describe the trace. Late rows and erasures pass."""
    fitted, counts = result.summary, trace.counts
    if is_of(fitted, trace):
        return
    if not counts.dropped["outside_window"]:  # else the fit's window may be what emptied it
        require_reposts(trace)
    before, now = fitted["reposts"], counts.reposts
    erased = max(
        counts.dropped.get("excluded_user", 0) - fitted["dropped"].get("excluded_user", 0), 0
    )
    slack = max(MOST_CHANGE * before, FEW_REPOSTS)
    cause = f"It has {now:,} reposts, and the result's had {before:,}"
    if now and before - erased - slack <= now <= before + slack:
        with phases.enter("evaluate"):
            found = support_for(trace, result.edges)
        if found.supported >= (1 - MOST_CHANGE - erased / before) * found.edges:
            return
        cause = f"Only {found.supported:,} of the {found.edges:,} edges rest on its reposts"
    flags = _flags(fitted)
    raise InputError(
        f"The result was inferred from another trace than this one. {cause}. Give the trace and "
        f"the flags of the fit{flags and f' ({flags})'}. To use its edges all the same, give "
        "RESULT/edges as a plain graph (in Python, result.edges)."
    )


def warn_of_another_trace(trace: Prepared, result: Result) -> str:
    """Log that the result was inferred from another trace, and give that warning."""
    fitted, flags = result.summary, _flags(result.summary)
    warning = (
        f"The graph was inferred from another trace, of {fitted['reposts']:,} reposts"
        f"{flags and f' with {flags}'}. This one has {trace.counts.reposts:,}, and other "
        "episodes or recorded parents. Some of its reposts may be unexplained, and guessed parents "
        "have no probabilities."
    )
    log.warning(warning)
    return warning


def profiles_for(trace: Prepared, result: Result) -> DataFrame | None:
    """The trace's profiles, with their gaps filled from those that the result has stored."""
    own, stored = trace.profile_table, result.profiles
    if own is None or stored is None:
        return stored if own is None else own
    # A file that was given to the fit won over this same trace then, and still does.
    if result.summary["profiles"]["from_file"] and is_of(result.summary, trace):
        return overlay(stored, own)
    return overlay(own, stored)


def _flags(summary: dict[str, Any]) -> str:
    window = {end: summary["settings"][end] for end in WINDOW}
    return " ".join(f"--{end} {time}" for end, time in window.items() if time)
