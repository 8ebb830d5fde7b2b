"""`infer` and `compare`: fits that end in memory or in a result folder."""

import hashlib
import json
import time
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.describe import classes_of, edges_within, example_episode
from cem_spark.analysis.graph import Graph, explain
from cem_spark.analysis.holdout import split_by_time
from cem_spark.analysis.judge import Verdict, feasibility, judge
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users import users_table
from cem_spark.errors import InputError, StrictError
from cem_spark.methods import TABLES, run_method
from cem_spark.methods.checkpoints import Checkpoints
from cem_spark.methods.fit import Fit
from cem_spark.methods.job import Job
from cem_spark.methods.known.lists import Known
from cem_spark.progress import event, log
from cem_spark.results import catalog
from cem_spark.results.contents import REPORT, SUMMARY, stamped
from cem_spark.results.folder import Folder
from cem_spark.runs.edge_lists import described
from cem_spark.runs.run import Given, Opening, Run
from cem_spark.runs.summary import Fitted
from cem_spark.serialising import as_record
from cem_spark.settings import Settings
from cem_spark.spark.clock import Clock
from cem_spark.trace.prepared import Prepared
from cem_spark.version import __version__

Record = dict[str, Any]


def infer(run: Run, given: Given) -> tuple[Record, Fit | None]:
    """The summary, and the fit unless it was stored."""
    extras, method = run.request.extras, run.request.settings.method
    if given.known is not None and method != "timed":
        raise InputError(
            f"--known works with --method timed only, not {method}. Leave --method out."
        )
    if extras.report and run.request.output.out is None:
        raise InputError("report needs out, the folder to write it to.")
    with run.opening("infer", given) as opened:
        folder, summary = opened.folder, opened.finished
        if summary is None:
            _check_outputs(run, folder)
            fitted = _fit(run, run.request.settings, run.clock, opened, opened.known)
            if folder is None:
                _write_table(run, fitted.fit.edges)
                return fitted.summary(), fitted.fit
            summary = folder.publish(_judged_summary(run, fitted, opened, folder))
        assert folder is not None
        if extras.edges_table:  # from the published edges, so that a retry needs no new fit
            _write_table(run, (folder.root / "edges").read_frame())
    event("done", f"wrote {folder.root}", edges=summary["edges"], converged=summary["converged"])
    return summary, None


def compare(run: Run, given: Given) -> Record:
    """Run and judge several methods on one preparation of the trace."""
    with run.opening("compare", given) as opened:
        if opened.finished is not None:
            return opened.finished
        trace, folder, request = run.trace, opened.folder, run.request
        trace.require_reposts()
        if folder is not None:
            folder.require_free(REPORT)
        with run.clock.stage("report"):
            episode = example_episode(trace)
            halves = split_by_time(trace) if request.comparing.holdout else None
        methods = request.comparing.methods.split(",")
        if opened.known:
            methods.append("known")
        on_the_map = next(name for name in ("known", "timed", "cem", *methods) if name in methods)
        entries = {}
        for method in methods:
            event("method", f"method: {method}", method=method)
            known, place = opened.known if method == "known" else None, f"methods/{method}/"
            settings = replace(request.settings, method="timed" if known else method)
            fitted = _fit(run, settings, Clock(run.spark, trace.partitions), opened, known, place)
            summary = fitted.summary(list(fitted.fit.tables) if folder else None)
            if folder is not None:
                stored = json.dumps(stamped("infer", summary), indent=1)
                (folder.new / (place + SUMMARY)).write_text(stored)
            with run.clock.stage("evaluate"):
                verdict = _judge(run, fitted, opened)
                holdout = _holdout(halves, settings) if halves and not known else None
                entries[method] = _entry(fitted.fit, summary, verdict, episode, holdout)
                if method == on_the_map:
                    _, answers = _overview(run, fitted, method)
        summary = {
            **trace.statistics(),
            **described(*opened.notes),
            "example": episode,
            "methods": entries,
            "overview": answers,
        }
        if folder is None:
            return summary
        _write_report(folder, summary)
        return folder.publish(summary)


def _check_outputs(run: Run, folder: Folder | None) -> None:
    """Fail before the fit if its tables or its report could not be written after it."""
    extras, method = run.request.extras, run.request.settings.method
    if folder is not None:
        folder.require_free(*TABLES.get(method, ["edges"]))
        if extras.report:
            folder.require_free(REPORT)
    if extras.edges_table:
        result = folder.root.uri if folder else None
        catalog.check_table(run.spark, extras.edges_table, run.request.output.overwrite, result)


def _fit(
    run: Run,
    settings: Settings,
    clock: Clock,
    opened: Opening,
    known: Known | None,
    place: str = "",
) -> Fitted:
    """With a folder, resume from its checkpoints, and write the tables under `place`."""
    trace, options = run.trace, run.request.running
    folder, checkpoints = opened.folder, None
    if folder is not None:
        key = hashlib.sha256(f"{__version__} {trace.identity} {settings}".encode()).hexdigest()
        checkpoints = Checkpoints(folder.store, settings.method, key, options.checkpoint_seconds)
    job, began = Job(settings, clock, checkpoints), time.monotonic()
    fit = run_method(trace, job, known)
    fitted = Fitted(trace, job, fit, time.monotonic() - began, opened.notes)
    for warning in fitted.warnings:
        log.warning(warning)
    if options.strict and not fit.converged:
        raise StrictError(
            f"--strict: {settings.method} did not converge, so nothing was written. Raise "
            "--max-iterations."
        )
    if folder is not None:
        with clock.stage("write"):
            for name, frame in fit.tables.items():
                folder.write(place + name, frame)
    return fitted


def _judged_summary(run: Run, fitted: Fitted, opened: Opening, folder: Folder) -> Record:
    """With the accuracy if there is a true graph. It writes the report, if one was asked for."""
    fit, tables = fitted.fit, list(fitted.fit.tables)
    if run.trace.profiles is not None and not folder.is_foreign("profiles"):
        folder.write("profiles", run.trace.profiles.frame)
        tables.append("profiles")
    if not (run.request.extras.report or opened.truth):
        return fitted.summary(tables)
    with run.clock.stage("report"):
        verdict = _judge(run, fitted, opened)
        if run.request.extras.report:
            method = "known" if opened.known else fitted.job.settings.method
            users, answers = _overview(run, fitted, method)
            if folder.is_foreign("users"):
                log.warning(f"{folder.root}/users is not ours, so that table is not written.")
            else:
                folder.write("users", users)
                tables.append("users")
            episode = example_episode(run.trace)
            entry = _entry(fit, fitted.summary(tables), verdict, episode)
            shown = {"example": episode, "methods": {method: entry}, "overview": answers}
            _write_report(folder, {**run.trace.statistics(), **shown})
    return fitted.summary(tables, verdict.figures.get("accuracy"))


def _judge(run: Run, fitted: Fitted, opened: Opening) -> Verdict:
    return judge(
        run.trace, Graph.fitted(fitted.fit, fitted.job.settings), opened.truth, run.request.judging
    )


def _holdout(halves: tuple[Prepared, Prepared], settings: Settings) -> Record:
    """How a graph of the earlier episodes explains the later ones."""
    method, (earlier, later) = settings.method, halves
    event("method", f"method: {method}, without the held-out episodes", method=method)
    fit = run_method(earlier, Job(settings, Clock(earlier.spark, earlier.partitions)))
    return as_record(feasibility(later, Graph.fitted(fit, settings))[0])


def _entry(
    fit: Fit, summary: Record, verdict: Verdict, episode: Record, holdout: Record | None = None
) -> Record:
    """What the table and the page show of one method."""
    entry: Record = {
        "fit": summary,
        "evaluation": verdict.figures,
        "example_edges": edges_within(fit.edges, episode["users"]),
    }
    if summary["method"] == "cem" and fit.pairs is not None:
        entry["classes"] = classes_of(fit.pairs)
    if holdout is not None:
        entry["holdout"] = holdout
    return entry


def _overview(run: Run, fitted: Fitted, method: str) -> tuple[DataFrame, Record]:
    graph, store = Graph.fitted(fitted.fit, fitted.job.settings), run.trace.store
    with run.clock.stage("users"):
        trees = explain(run.trace, graph)
        trees = store.cache(trees.select("episode", "uid", "parent", "depth", "alternatives"))
        users = users_table(
            run.trace, graph.edges, trees, run.trace.profile_table, run.request.judging
        )
        found = {"method": method, **overview(users, fitted.fit.edges, trees)}
        store.release(trees)
    return users, found


def _write_table(run: Run, edges: DataFrame) -> None:
    if name := run.request.extras.edges_table:
        with run.clock.stage("table"):
            catalog.write_table(edges, name)


def _write_report(folder: Folder, summary: Record) -> None:
    from cem_spark.report.page import render  # matplotlib is slow to import

    (folder.new / REPORT).write_text(render(summary))
