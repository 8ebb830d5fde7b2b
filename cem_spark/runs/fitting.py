"""`infer` and `compare`: fits that end in memory or in a result folder."""

import hashlib
import json
import time
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.chance import Chance
from cem_spark.analysis.describe import example_episode
from cem_spark.analysis.evaluation import feasibility, match_with
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.holdout import split_by_time
from cem_spark.errors import InputError, StrictError
from cem_spark.methods import TABLES, run_method
from cem_spark.methods.context import FitContext
from cem_spark.methods.known.lists import Known
from cem_spark.progress import event, log
from cem_spark.results import catalog
from cem_spark.results.contents import REPORT, SUMMARY, stamped
from cem_spark.results.folder import Folder
from cem_spark.results.stored import table_at
from cem_spark.runs import reporting
from cem_spark.runs.command_line import how_made
from cem_spark.runs.edge_lists import described
from cem_spark.runs.extras import Extras, check_graphframes
from cem_spark.runs.nightly import Nightly
from cem_spark.runs.run import Given, Inputs, Run
from cem_spark.runs.summary import Fitted, statistics
from cem_spark.serialising import as_record
from cem_spark.settings import Settings
from cem_spark.spark.iterate import Checkpoints
from cem_spark.spark.phases import Phases
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

Record = dict[str, Any]


def infer(run: Run, given: Given) -> tuple[Record, dict[str, DataFrame] | None]:
    """The summary, and the tables unless they were stored."""
    _check_request(run, given)
    extras = Extras()
    with run.folder("infer", given) as folder:  # claims it
        nightly = Nightly.of(run, given.previous)
        inputs = run.read(given, folder)
        summary = inputs.finished
        if summary is None:
            _check_outputs(run, given, folder, nightly)
            nightly.check_trace()
            settings, chance = run.request.settings, run.chance()
            fitted = _fit(run, settings, run.phases, run.workspace, inputs, inputs.known, chance)
            fitted = nightly.compared(fitted)
            if folder is None:
                _write_table(run, fitted.fit.edges)
                return fitted.summary(), fitted.tables
            _write(folder, fitted)
            summary = folder.publish(_with_extras(run, fitted, inputs, folder, extras))
        assert folder is not None
        if run.request.extras.edges_table:  # from the published edges: a retry needs no new fit
            _write_table(run, table_at(folder.root / "edges"))
    extras.raise_any_failure(folder)
    event("done", f"wrote {folder.root}", edges=summary["edges"], converged=summary["converged"])
    return summary, None


def compare(run: Run, given: Given) -> Record:
    """Run and evaluate several methods on one preparation of the trace."""
    extras = Extras()
    with run.folder("compare", given) as folder:
        inputs = run.read(given, folder)
        if inputs.finished is not None:
            return inputs.finished
        trace = run.trace
        require_reposts(trace)
        check_graphframes(trace, run.request.evaluating)
        if folder is not None:
            folder.require_free(REPORT)
        summary = {**statistics(trace), **described(*inputs.notes), "identity": inputs.identity}
        summary = _compared(run, inputs, extras, summary)
        if folder is None:
            return summary
        if extras.failure is None:
            with extras.step(folder, REPORT):
                reporting.write_page(folder, summary)
        summary = folder.publish(extras.noted_in(summary))
    extras.raise_any_failure(folder)
    return summary


def _compared(run: Run, inputs: Inputs, extras: Extras, whole: Record) -> Record:
    """`whole` is the summary so far."""
    trace, folder, request, chance = run.trace, inputs.folder, run.request, run.chance()
    whole = chance.noted_in(whole)
    with run.phases.enter("report"):
        episode = example_episode(trace)
        halves = split_by_time(trace) if request.comparing.holdout else None
    methods = request.comparing.methods.split(",") + (["known"] if inputs.known else [])
    on_the_map = next(name for name in ("known", "timed", "cem", *methods) if name in methods)
    entries, answers = {}, None
    for method in methods:
        event("method", f"method: {method}", method=method)
        known, place = inputs.known if method == "known" else None, f"methods/{method}/"
        settings = request.settings if known else replace(request.settings, method=method)
        phases, scope = Phases(run.spark, trace.partitions), run.workspace.scope()
        fitted = _fit(run, settings, phases, scope, inputs, known, chance)
        if folder is not None:
            _write(folder, fitted, place)
        summary = fitted.summary(list(fitted.tables) if folder else None)
        if folder is not None:
            stored = json.dumps(stamped("infer", summary), indent=1)
            (folder.new / (place + SUMMARY)).write_text(stored)
        entries[method] = {"fit": summary}
        with extras.step(folder), run.phases.enter("evaluate"):
            verdict = reporting.verdict_on(run, fitted, inputs.truth)
            holdout = _holdout(halves, settings) if halves and not known else None
            entries[method] = reporting.entry(fitted.fit, summary, verdict, episode, holdout)
            if method == on_the_map:
                users, answers = reporting.users_and_overview(run, fitted, method)
                whole = users.noted_in(whole)
        scope.close()
    made = how_made("compare", run, inputs.given)
    return {**whole, "example": episode, "methods": entries, "overview": answers, "made": made}


def _check_request(run: Run, given: Given) -> None:
    method = run.request.settings.method
    if given.known is not None and method != "timed":
        raise InputError(
            f"--known works with --method timed only, not {method}. Leave --method out."
        )
    if run.request.extras.report and run.request.output.out is None:
        raise InputError("report needs out, the folder to write it to.")


def _check_outputs(run: Run, given: Given, folder: Folder | None, nightly: Nightly) -> None:
    """Fail before the fit if its tables or its report could not be written after it."""
    extras, method = run.request.extras, run.request.settings.method
    if folder is not None:
        folder.require_free(*TABLES.get(method, ["edges"]), *nightly.tables)
        if extras.report:
            folder.require_free(REPORT, "users")
            check_graphframes(run.trace, run.request.evaluating)
    if extras.edges_table:
        result = folder.root.uri if folder else None
        inputs = [run.data, run.profiles, given.known, given.known_users, given.truth]
        tables: list[Any] = [*inputs, given.truth_users, *run.exclude_users]
        named = [data for data in tables if isinstance(data, str) or hasattr(data, "inputFiles")]
        overwrite = run.request.output.overwrite
        catalog.check_table(run.spark, extras.edges_table, overwrite, result, named)


def _fit(
    run: Run,
    settings: Settings,
    phases: Phases,
    workspace: Workspace,
    inputs: Inputs,
    known: Known | None,
    chance: Chance,
) -> Fitted:
    """With a folder, resume from its checkpoints."""
    trace, options = run.trace, run.request.running
    folder, checkpoints = inputs.folder, None
    settings = settings if known is None else settings.with_known_lists()
    if folder is not None:
        key = hashlib.sha256(f"{inputs.identity} {settings}".encode()).hexdigest()
        checkpoints = Checkpoints(settings.method, key, options.checkpoint_seconds)
    context, began = FitContext(settings, phases, workspace, checkpoints), time.monotonic()
    fit = run_method(trace, context, known)
    seconds = time.monotonic() - began
    fitted = Fitted(trace, context, fit, seconds, inputs.notes, inputs.identity, chance)
    for warning in fitted.warnings:
        log.warning(warning)
    if options.strict and not fit.converged:
        raise StrictError(
            f"--strict: {settings.method} did not converge, so nothing was written. Raise "
            "--max-iterations."
        )
    return fitted


def _write(folder: Folder, fitted: Fitted, place: str = "") -> None:
    with fitted.context.phases.enter("write"):
        for name, frame in fitted.tables.items():
            folder.write(place + name, frame)


def _with_extras(
    run: Run, fitted: Fitted, inputs: Inputs, folder: Folder, extras: Extras
) -> Record:
    """The summary, once the profiles, the accuracy and the report that are due have been made."""
    tables, accuracy, reported = list(fitted.tables), None, None
    if run.trace.profiles is not None and not folder.is_foreign("profiles"):
        with extras.step(folder, "profiles"):
            folder.write("profiles", run.trace.profiles.frame)
            tables.append("profiles")
    if run.request.extras.report:
        with extras.step(folder, "users", REPORT), run.phases.enter("report"):
            reported = reporting.write_report(run, fitted, inputs, folder, tables)
    if reported is not None:
        return extras.noted_in({**reported, "seconds": dict(run.phases.seconds)})
    if inputs.truth:
        with extras.step(folder), run.phases.enter("report"):
            graph = Graph.fitted(fitted.fit, fitted.context.settings)
            accuracy = match_with(inputs.truth, graph, run.trace.workspace).figures
    return extras.noted_in(fitted.summary(tables, accuracy))


def _holdout(halves: tuple[Prepared, Prepared], settings: Settings) -> Record:
    """How a graph of the earlier episodes explains the later ones."""
    method, (earlier, later) = settings.method, halves
    event("method", f"method: {method}, without the held-out episodes", method=method)
    with earlier.workspace.scope() as scope:
        phases = Phases(earlier.spark, earlier.partitions)
        fit = run_method(earlier, FitContext(settings, phases, scope))
        return as_record(feasibility(later, Graph.fitted(fit, settings))[0])


def _write_table(run: Run, edges: DataFrame) -> None:
    if name := run.request.extras.edges_table:
        with run.phases.enter("table"):
            catalog.write_table(edges, name)
