"""Whether a result was made from the trace that it is now given with."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.support import support_for
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.results.stored import GraphLike, Result
from cem_spark.runs.run import Run
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.profiles import overlay

WINDOW = ("since", "until")
# A result still describes a trace that differs from its own by this share, or by a few reposts.
MOST_CHANGE, FEW_REPOSTS = 0.25, 20


def is_of(summary: dict[str, Any], trace: Prepared) -> bool:
    """The same episodes, with the same recorded parents. The oldest results do not state those."""
    ours = trace.identity
    keys = ("trace_fingerprint", "recorded")
    return all(summary.get(key, ours[key]) == ours[key] for key in keys)


def in_its_window(run: Run, graph: GraphLike) -> Run:
    """The run with the window that `graph` was fitted on, unless it has one of its own."""
    reading = run.request.reading
    if not isinstance(graph, Result) or isinstance(run.data, Prepared):
        return run
    window: dict[str, Any] = {end: graph.summary["settings"].get(end) or None for end in WINDOW}
    if reading.since or reading.until or not any(window.values()):
        return run
    narrowed = replace(run, request=replace(run.request, reading=replace(reading, **window)))
    log.warning(f"The graph was fitted with {_flags(graph.summary)}, so that window is used here.")
    return narrowed


def require_described(run: Run, graph: GraphLike) -> None:
    """Refuse a result that plainly does not describe the trace. Late rows and erasures pass."""
    if not isinstance(graph, Result) or is_of(graph.summary, run.trace):
        return
    fitted, counts = graph.summary, run.trace.counts
    if not counts.dropped["outside_window"]:  # else the fit's window may be what emptied it
        require_reposts(run.trace)
    before, now = fitted["reposts"], counts.reposts
    erased = max(
        counts.dropped.get("excluded_user", 0) - fitted["dropped"].get("excluded_user", 0), 0
    )
    slack = max(MOST_CHANGE * before, FEW_REPOSTS)
    cause = f"It has {now:,} reposts, and the result's had {before:,}"
    if now and before - erased - slack <= now <= before + slack:
        with run.phases.enter("evaluate"):
            found = support_for(run.trace, run.without_excluded(graph.edges, "src", "dst"))
        if found.supported >= (1 - MOST_CHANGE - erased / before) * found.edges:
            return
        cause = f"Only {found.supported:,} of the {found.edges:,} edges rest on its reposts"
    flags = _flags(fitted)
    raise InputError(
        f"The result was inferred from another trace than this one. {cause}. Give the trace and "
        f"the flags of the fit{flags and f' ({flags})'}. To use its edges all the same, give "
        "RESULT/edges as a plain graph (in Python, result.edges)."
    )


def warn_if_of_another_trace(run: Run, graph: GraphLike) -> list[str]:
    """Gives the warning, for the summary."""
    if not isinstance(graph, Result) or is_of(graph.summary, run.trace):
        return []
    fitted, flags = graph.summary, _flags(graph.summary)
    warning = (
        f"The graph was inferred from another trace, of {fitted['reposts']:,} reposts"
        f"{flags and f' with {flags}'}. This one has {run.trace.counts.reposts:,}, and other "
        "episodes or recorded parents. Some of its reposts may be unexplained, and guessed parents "
        "have no probabilities."
    )
    log.warning(warning)
    return [warning]


def own_parents(run: Run, graph: GraphLike) -> DataFrame | None:
    """Those that the method chose, if it did so on this very trace."""
    return graph.parents if isinstance(graph, Result) and is_of(graph.summary, run.trace) else None


def profiles_for(run: Run, graph: GraphLike) -> DataFrame | None:
    """The trace's and those of --profiles. The ones stored with the graph fill their gaps."""
    own = run.trace.profile_table
    if not isinstance(graph, Result) or graph.profiles is None or run.profiles is not None:
        return own
    if own is None:
        return graph.profiles
    # A file that was given to the fit won over this same trace then, and still does.
    fit_had_file = (graph.summary.get("profiles") or {}).get("from_file", True)
    if fit_had_file and is_of(graph.summary, run.trace):
        return overlay(graph.profiles, own)
    return overlay(own, graph.profiles)


def _flags(summary: dict[str, Any]) -> str:
    window = {end: summary["settings"].get(end) for end in WINDOW}
    return " ".join(f"--{end} {time}" for end, time in window.items() if time)
