"""What the report says of a fit."""

import threading
from dataclasses import replace
from importlib import import_module
from typing import Any

from cem_spark.analysis.describe import classes_of, edges_within, example_episode, true_entry
from cem_spark.analysis.evaluation import Verdict, evaluate_graph
from cem_spark.analysis.graph import Graph, trees_of, with_numbers
from cem_spark.analysis.largest_posts import largest_posts
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users_table import UsersTable, users_table
from cem_spark.methods.fit import Fit
from cem_spark.parents.trees import as_table
from cem_spark.results.contents import REPORT
from cem_spark.results.folder import Folder
from cem_spark.runs.fitting import Inputs
from cem_spark.runs.summary import Fitted, statistics
from cem_spark.settings import EvaluateOptions, GraphOptions
from cem_spark.spark.phases import Phases

Record = dict[str, Any]


def write_report(
    fitted: Fitted,
    inputs: Inputs,
    how: EvaluateOptions,
    folder: Folder,
    tables: list[str],
    made: Record,
) -> Record:
    """Write the page and the table of users, and give the summary with what they found out."""
    graph = graph_of(fitted)
    verdict = evaluate_graph(fitted.trace, graph, inputs.truth, how)
    method = "known" if inputs.known else fitted.context.settings.method
    users, answers = users_and_overview(fitted.context.phases, fitted, graph, method, how)
    for name, table in users.tables.items():
        folder.write(name, table)
    tables = [*tables, *users.tables]
    episode = example_episode(fitted.trace)
    summary = fitted.summary(tables, verdict.figures.get("accuracy"))
    shown = {
        **fitted.continuation.entries,
        "edges": summary["edges"],
        "example": episode,
        "methods": {method: entry(fitted.fit, summary, verdict, episode)},
        "truth": truth_of(inputs, episode),
        "overview": answers,
        "made": made,
    }
    shown = fitted.chance.noted_in(users.noted_in({**statistics(fitted.trace), **shown}))
    (folder.new / REPORT).write_text(page_of(shown))
    return users.noted_in(summary)


def import_the_page() -> None:
    """Import matplotlib in the background, while the driver only waits for Spark."""
    threading.Thread(target=import_module, args=["cem_spark.report.page"]).start()


def with_trees_kept(fitted: Fitted) -> Fitted:
    """The fit with any trees of its own cached, since both its table and the report need them."""
    if fitted.fit.trees is None:
        return fitted
    with fitted.context.phases.enter("edges"):
        trees = fitted.context.workspace.cache(fitted.fit.trees)
    return replace(fitted, fit=replace(fitted.fit, trees=trees))


def graph_of(fitted: Fitted) -> Graph:
    graph = Graph.fitted(fitted.fit, fitted.context.settings)
    return with_numbers(fitted.trace, graph, fitted.context.workspace)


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


def truth_of(inputs: Inputs, episode: Record) -> Record | None:
    whole = None if inputs.truth is None else inputs.truth.whole
    return None if whole is None else true_entry(inputs.trace, whole, episode)


def users_and_overview(
    phases: Phases, fitted: Fitted, graph: Graph, method: str, how: GraphOptions
) -> tuple[UsersTable, Record]:
    trace, trees = fitted.trace, graph.trees
    with phases.enter("users"):
        if trees is None:
            trees = fitted.context.workspace.cache(trees_of(trace, graph))
        start = fitted.continuation.start
        users = users_table(trace, graph, trees, trace.profile_table, how, start)
        found = overview(trace, users.frame, fitted.fit.edges, trees)
        found |= largest_posts(trace, as_table(trees))
    return users, {"method": method, **found}


def page_of(summary: Record) -> str:
    from cem_spark.report.page import render  # matplotlib is slow to import

    return render(summary)
