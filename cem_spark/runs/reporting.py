"""What the report says of a fit."""

from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.describe import classes_of, edges_within, example_episode
from cem_spark.analysis.evaluation import Truth, Verdict, evaluate_graph
from cem_spark.analysis.graph import Graph, explain
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users import users_table
from cem_spark.methods.fit import Fit
from cem_spark.progress import log
from cem_spark.results.contents import REPORT
from cem_spark.results.folder import Folder
from cem_spark.runs.run import Inputs, Run
from cem_spark.runs.summary import Fitted, statistics

Record = dict[str, Any]


def write_report(
    run: Run, fitted: Fitted, inputs: Inputs, folder: Folder, tables: list[str]
) -> tuple[Record | None, list[str]]:
    """The page and the table of users. Gives any accuracy, and the result's `tables` now."""
    verdict = verdict_on(run, fitted, inputs.truth)
    method = "known" if inputs.known else fitted.context.settings.method
    users, answers = users_and_overview(run, fitted, method)
    if folder.is_foreign("users"):
        log.warning(f"{folder.root}/users is not ours, so that table is not written.")
    else:
        folder.write("users", users)
        tables = [*tables, "users"]
    episode = example_episode(run.trace)
    methods = {method: entry(fitted.fit, fitted.summary(tables), verdict, episode)}
    shown = {"example": episode, "methods": methods, "overview": answers}
    write_page(folder, {**statistics(run.trace), **shown})
    return verdict.figures.get("accuracy"), tables


def verdict_on(run: Run, fitted: Fitted, truth: Truth | None) -> Verdict:
    graph = Graph.fitted(fitted.fit, fitted.context.settings)
    return evaluate_graph(run.trace, graph, truth, run.request.evaluating)


def entry(
    fit: Fit, summary: Record, verdict: Verdict, episode: Record, holdout: Record | None = None
) -> Record:
    """What the table and the page show of one method."""
    shown: Record = {
        "fit": summary,
        "evaluation": verdict.figures,
        "example_edges": edges_within(fit.edges, episode["users"]),
    }
    if summary["method"] == "cem" and fit.pairs is not None:
        shown["classes"] = classes_of(fit.pairs)
    if holdout is not None:
        shown["holdout"] = holdout
    return shown


def users_and_overview(run: Run, fitted: Fitted, method: str) -> tuple[DataFrame, Record]:
    graph = Graph.fitted(fitted.fit, fitted.context.settings)
    with run.phases.enter("users"):
        trees = explain(run.trace, graph)
        trees = fitted.context.workspace.cache(
            trees.select("episode", "uid", "parent", "depth", "alternatives")
        )
        users = users_table(
            run.trace, graph.edges, trees, run.trace.profile_table, run.request.evaluating
        )
        found = {"method": method, **overview(users, fitted.fit.edges, trees)}
    return users, found


def write_page(folder: Folder, summary: Record) -> None:
    from cem_spark.report.page import render  # matplotlib is slow to import

    (folder.new / REPORT).write_text(render(summary))
