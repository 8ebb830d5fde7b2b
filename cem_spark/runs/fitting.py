"""`infer` and `compare`: fits that end in memory or in a result folder."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.errors import InputError, StrictError
from cem_spark.evaluation.describe import describe, example_episode
from cem_spark.evaluation.graph import Graph, explain
from cem_spark.evaluation.holdout import split_by_time
from cem_spark.evaluation.judge import feasibility
from cem_spark.influence.overview import overview
from cem_spark.influence.table import users_table
from cem_spark.known.lists import Known
from cem_spark.methods import run_method
from cem_spark.methods.fit import Fit
from cem_spark.progress import event, log
from cem_spark.results import catalog
from cem_spark.results.folder import SUMMARY, Folder, stamped
from cem_spark.runs.run import Given, Opening, Run
from cem_spark.spark.adapter import keep, release
from cem_spark.spark.checkpoints import Checkpoints
from cem_spark.spark.clock import Clock
from cem_spark.spark.job import Job
from cem_spark.version import __version__


def infer(run: Run, given: Given) -> tuple[dict[str, Any], Fit | None]:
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
            if extras.edges_table:
                catalog.check_table(run.spark, extras.edges_table, run.request.output.overwrite)
            fit = _fit(run, Job(run.request.settings, run.clock), folder, opened.known)
            if extras.report or opened.truth:
                with run.clock.stage("report"):
                    _report_on(fit, run, opened)
            if folder is None:
                _write_table(run, fit.edges)
                return fit.summary, fit
            summary = folder.publish(fit.summary)
        assert folder is not None
        if extras.edges_table:  # from the published edges, so that a retry needs no new fit
            _write_table(run, (folder.root / "edges").read_frame())
    event("done", f"wrote {folder.root}", edges=summary["edges"], converged=summary["converged"])
    return summary, None


def _write_table(run: Run, edges: DataFrame) -> None:
    if name := run.request.extras.edges_table:
        with run.clock.stage("table"):
            catalog.write_table(edges, name)


def compare(run: Run, given: Given) -> dict[str, Any]:
    """Run and judge several methods on one preparation of the trace."""
    with run.opening("compare", given) as opened:
        if opened.finished is not None:
            return opened.finished
        trace, folder, request = run.trace, opened.folder, run.request
        trace.require_reposts()
        with run.clock.stage("report"):
            episode, entries = example_episode(trace), {}
            halves = split_by_time(trace) if request.comparing.holdout else None
        methods = [*request.comparing.methods.split(","), *["known"] * bool(opened.known)]
        mapped = next(name for name in ("known", "timed", "cem", *methods) if name in methods)
        for method in methods:
            event("method", f"method: {method}", method=method)
            known, place = opened.known if method == "known" else None, f"methods/{method}/"
            settings = replace(request.settings, method="timed" if known else method)
            fit = _fit(run, Job(settings, Clock(run.spark)), folder, known, place)
            if folder is not None:
                stored = json.dumps(stamped("infer", fit.summary), indent=1)
                (folder.new / (place + SUMMARY)).write_text(stored)
            with run.clock.stage("evaluate"):
                entries[method] = describe(trace, fit, opened.truth, request.judging, episode)
                if method == mapped:
                    answers = _overview(run, fit, method)[1]
                if halves is not None and known is None:
                    event(
                        "method", f"method: {method}, without the held-out episodes", method=method
                    )
                    early = run_method(halves[0], Job(settings, Clock(run.spark)))
                    later = feasibility(halves[1], Graph.fitted(early.edges, None))
                    entries[method]["holdout"] = later.figures
        summary = {**trace.statistics(), "example": episode, "methods": entries}
        summary["overview"] = answers
        if folder is None:
            return summary
        _write_report(folder, summary)
        return folder.publish(summary)


def _fit(run: Run, job: Job, folder: Folder | None, known: Known | None, place: str = "") -> Fit:
    """With a folder, resume from its checkpoints, and stage the tables under `place`."""
    method, options = job.settings.method, run.request.running
    if folder is not None:
        key = hashlib.sha256(f"{__version__} {run.trace.fingerprint} {job.settings}".encode())
        where = folder.checkpoints / method
        job.checkpoints = Checkpoints(where, key.hexdigest(), options.checkpoint_seconds)
        job.save_trace = run.save_trace
    fit = run_method(run.trace, job, known)
    if options.strict and not fit.summary["converged"]:
        raise StrictError(
            f"--strict: {method} did not converge, so nothing was written. Raise --max-iterations."
        )
    if folder is not None:
        tables = {"edges": fit.edges, "pairs": fit.pairs, "parents": fit.parents}
        fit.summary["tables"] = [name for name, frame in tables.items() if frame is not None]
        with job.clock.stage("write"):
            for name, frame in tables.items():
                if frame is not None:
                    folder.write(place + name, frame)
    return fit


def _report_on(fit: Fit, run: Run, opened: Opening) -> None:
    episode = example_episode(run.trace)
    entry = describe(run.trace, fit, opened.truth, run.request.judging, episode)
    if opened.truth:
        fit.summary["accuracy"] = entry["evaluation"]["accuracy"]
    if run.request.extras.report and opened.folder:
        method = "known" if opened.known else fit.summary["method"]
        users, answers = _overview(run, fit, method)
        if opened.folder.is_foreign("users"):
            log.warning(f"{opened.folder.root}/users is not ours, so that table is not written.")
        else:
            opened.folder.write("users", users)
            fit.summary["tables"].append("users")
        shown = {"example": episode, "methods": {method: entry}, "overview": answers}
        _write_report(opened.folder, {**run.trace.statistics(), **shown})


def _overview(run: Run, fit: Fit, method: str) -> tuple[DataFrame, dict[str, Any]]:
    graph = Graph.fitted(fit.edges, None)
    with run.clock.stage("users"):
        trees = explain(run.trace, graph) if fit.parents is None else fit.parents
        trees = keep(trees.select("episode", "uid", "parent", "depth", "alternatives"), "parents")
        users = users_table(run.trace, graph.edges, trees, run.request.judging)
        found = {"method": method, **overview(users, graph.edges, trees)}
        release(trees)
    return users, found


def _write_report(folder: Folder, summary: dict[str, Any]) -> None:
    from cem_spark.report.page import render  # matplotlib is slow to import

    (folder.new / "report.html").write_text(render(summary))
