"""One function a command. Each returns the text to print."""

import io
import json
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import pyarrow as pa
import pyarrow.csv
from pyspark.sql import SparkSession

from cem_spark import api, simulation
from cem_spark.cli import texts
from cem_spark.cli.options import Compare, Explain, Export, Infer, Output
from cem_spark.errors import InputError
from cem_spark.evaluation import compare as comparison
from cem_spark.evaluation import parents
from cem_spark.evaluation.graph import Graph
from cem_spark.evaluation.judge import judge
from cem_spark.evaluation.tree import one_tree
from cem_spark.methods.job import Fit
from cem_spark.progress import Clock, event
from cem_spark.reading.canonical import EDGES
from cem_spark.runs import export as exporting
from cem_spark.runs.folder import SUMMARY, Folder, open_folder, stamped
from cem_spark.runs.infer import Run, check_table, write_table
from cem_spark.runs.stored import read_graph, result_at
from cem_spark.settings import (
    JudgeOptions,
    ReadOptions,
    RunOptions,
    Settings,
    Simulation,
    from_options,
)
from cem_spark.spark import parts
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.storage import Location
from cem_spark.trace.prepared import Prepared, load_trace

Options = dict[str, Any]


def _trace(spark: SparkSession, options: Options, clock: Clock) -> Prepared:
    return load_trace(spark, options["trace"], from_options(ReadOptions, options), clock)


def _graph(spark: SparkSession, options: Options, name: str) -> Graph | None:
    if not options.get(name):
        return None
    reading = from_options(ReadOptions, options)
    return read_graph(spark, options[name], reading, options.get(f"{name}_columns"))


def _judging(spark: SparkSession, options: Options) -> JudgeOptions:
    chosen = from_options(JudgeOptions, options)
    if chosen.graphframes:
        require_jars(spark)
    return chosen


def _folder(spark: SparkSession, options: Options) -> AbstractContextManager[Folder]:
    output = from_options(Output, options)
    # What identifies "the same command" when a killed run's result is found whole.
    incidental = ("log", "verbose", "cores", "conf", "overwrite", "lease_seconds", "config")
    request = repr(sorted((k, v) for k, v in options.items() if k not in incidental))
    root = Location(spark, options["out"])
    return open_folder(root, options["command"], request, output.overwrite, output.lease_seconds)


def _file(spark: SparkSession, path: str, options: Options) -> Location:
    target = Location(spark, path)
    if target.is_folder():
        raise InputError(f"{path} is a folder. Name a file.")
    if target.exists() and not options.get("overwrite"):
        raise InputError(f"{path} exists. Pass --overwrite, or choose another name.")
    return target


def _write_report(folder: Folder, summary: dict[str, Any]) -> None:
    from cem_spark.report.page import render  # matplotlib is slow to import

    (folder.new / "report.html").write_text(render(summary))


def infer(spark: SparkSession, options: Options, clock: Clock) -> str:
    extra, judging = from_options(Infer, options), _judging(spark, options)
    with _folder(spark, options) as folder:
        truth, trace = _graph(spark, options, "truth"), _trace(spark, options, clock)
        summary = folder.finished(trace.fingerprint)
        if summary is None:
            if extra.edges_table:
                check_table(spark, extra.edges_table, options.get("overwrite", False))
            run = Run(trace, folder, from_options(RunOptions, options), clock)
            run.check_dropped()
            fit = run.fit(from_options(Settings, options))
            run.save_rejected()
            if extra.report or truth:
                with clock.stage("report"):
                    _report_on(fit, run, truth, judging, extra.report)
            summary = folder.publish(fit.summary)
        if extra.edges_table:
            write_table(folder, extra.edges_table, summary)
    event("done", f"wrote {folder.root}", edges=summary["edges"], converged=summary["converged"])
    return texts.fit(summary, str(folder.root), extra.report)


def _report_on(fit: Fit, run: Run, truth: Graph | None, judging: JudgeOptions, page: bool) -> None:
    episode = comparison.example_episode(run.trace)
    entry = comparison.describe(run.trace, fit, truth, judging, episode)
    if truth:
        fit.summary["accuracy"] = entry["evaluation"]["accuracy"]
    if page:
        methods = {fit.summary["method"]: entry}
        _write_report(
            run.folder, {**run.trace.statistics(), "example": episode, "methods": methods}
        )


def inspect(spark: SparkSession, options: Options, clock: Clock) -> str:
    trace = _trace(spark, options, clock)
    text = texts.trace(trace.statistics())
    if not trace.counts["rows"]:
        trace.require_reposts()
    try:
        trace.require_reposts()
    except InputError as error:
        text += f"\n\n{error}"
    return text


def compare(spark: SparkSession, options: Options, clock: Clock) -> str:
    chosen, judging = from_options(Compare, options), _judging(spark, options)
    with _folder(spark, options) as folder:
        truth, trace = _graph(spark, options, "truth"), _trace(spark, options, clock)
        summary = folder.finished(trace.fingerprint)
        if summary is None:

            def fit_and_store(settings: Settings) -> Fit:
                run = Run(trace, folder, from_options(RunOptions, options), Clock())
                fit = run.fit(settings, f"methods/{settings.method}/")
                stored = json.dumps(stamped("infer", fit.summary), indent=1)
                (folder.new / f"methods/{settings.method}/{SUMMARY}").write_text(stored)
                return fit

            whole = Run(trace, folder, from_options(RunOptions, options), clock)
            whole.check_dropped()
            whole.save_rejected()
            methods, settings = chosen.methods.split(","), from_options(Settings, options)
            found = comparison.compare(
                trace, methods, settings, truth, judging, chosen.holdout, fit_and_store
            )
            _write_report(folder, found)
            summary = folder.publish(found)
    return f"{api.Comparison(summary)}\n\nReport: {folder.root}/report.html"


def evaluate(spark: SparkSession, options: Options, clock: Clock) -> str:
    judging = _judging(spark, options)

    def measure(folder: Folder | None) -> str:
        graph, truth = _graph(spark, options, "graph"), _graph(spark, options, "truth")
        if graph is None:
            raise InputError("GRAPH is empty. Name a result folder or an edge list.")
        trace = _trace(spark, options, clock)
        with clock.stage("evaluate"):
            figures = judge(trace, graph, truth, judging)
        missed = (
            parents.explain(trace, graph)
            .where("parent is null")
            .select("episode", "pid", "uid", "t")
        )
        examples = (
            missed.drop("t").sort("episode", "pid").take(10)
            if figures["unexplained_reposts"]
            else []
        )
        if folder is not None:
            folder.write("unexplained", missed)
            folder.publish({**figures, "trace": trace.statistics()})
        return texts.evaluation(figures, examples, f"{folder.root}/unexplained" if folder else None)

    if "out" not in options:
        return measure(None)
    with _folder(spark, options) as folder:
        return measure(folder)


def explain(spark: SparkSession, options: Options, clock: Clock) -> str:
    chosen = from_options(Explain, options)
    if chosen.post is not None:
        return _explain_post(spark, options, clock, chosen.post)
    if "out" not in options:
        raise InputError("explain needs --out DIR for the whole trace, or --post ID for one post.")
    with _folder(spark, options) as folder:
        trace = _trace(spark, options, clock)
        with clock.stage("explain"):
            folder.write(
                "parents", api.explain(api.Trace(trace), options["graph"], chosen.graph_columns)
            )
        reposts = folder.publish(trace.statistics())["reposts"]
    return f"The parents of {reposts:,} reposts: {folder.root}/parents"


def _explain_post(spark: SparkSession, options: Options, clock: Clock, post: str) -> str:
    from cem_spark.report.drawings import tree_picture

    name = options.get("picture") or f"post-{re.sub(r'[^A-Za-z0-9]+', '-', post)[-60:]}.png"
    if not name.lower().endswith((".png", ".svg")):
        raise InputError(f"--picture is {name!r}; it must end in .png or .svg.")
    target = _file(spark, name, options)
    trace = api.Trace(_trace(spark, options, clock))
    found = api.explain(trace, options["graph"], options.get("graph_columns"))
    tree = one_tree(trace.episodes, found, post)
    with target.writer() as write:
        write(tree_picture(tree, name[-3:].lower()))
    return f"{texts.tree(tree)}\n\nPicture: {target}"


def export(spark: SparkSession, options: Options, clock: Clock) -> str:
    chosen = from_options(Export, options)
    kind = chosen.to or options["out"].rpartition(".")[2].lower()
    if kind not in ("csv", "graphml", "gexf"):
        raise InputError(
            "--out must end in .csv, .graphml or .gexf, or --to must name one of them."
        )
    target, result = _file(spark, options["out"], options), result_at(spark, options["graph"])
    if result is None:
        edges = parts.to_frame(
            spark, Graph.read(spark, options["graph"], ReadOptions()).tables, EDGES
        )
    else:
        edges = result.edges
    with clock.stage("export"):
        exporting.export(edges, target, kind, chosen.raw)
    return f"Wrote {target}"


def simulate(spark: SparkSession, options: Options, clock: Clock) -> str:
    plan = from_options(Simulation, options)
    with _folder(spark, options) as folder, clock.stage("simulate"):
        world = simulation.make_world(plan)
        _write_csv(folder.new / "follows.csv", simulation.follows(world))
        _write_csv(folder.new / "trace.csv", simulation.trace(plan, world))
        folder.publish({"users": len(world.rate), "edges": len(world.src), "settings": vars(plan)})
    return (
        f"Trace of {plan.rows:,} rows: {folder.root}/trace.csv\n"
        f"True graph of {len(world.src):,} edges: {folder.root}/follows.csv"
    )


def _write_csv(target: Location, tables: Iterable[pa.Table]) -> None:
    with target.writer() as write:
        for i, table in enumerate(tables):
            text = io.BytesIO()
            text.write(b"" if i else ",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
            write(text.getvalue())
