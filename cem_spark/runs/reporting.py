"""What the report says of a fit."""

import threading
from dataclasses import replace
from importlib import import_module
from typing import Any

from cem_spark.analysis.describe import classes_of, edges_within, example_episode, true_entry
from cem_spark.analysis.evaluation import evaluate_graph
from cem_spark.analysis.graph import Graph, trees_of, with_numbers
from cem_spark.analysis.largest_posts import largest_posts
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users_table import UsersTable, users_table
from cem_spark.methods.cem import result as cem
from cem_spark.methods.fit import Fit
from cem_spark.parents.trees import as_table
from cem_spark.results.contents import REPORT
from cem_spark.results.folder import Folder
from cem_spark.runs.fitting import Inputs
from cem_spark.runs.summary import Fitted, statistics
from cem_spark.settings import EvaluateOptions, GraphOptions
from cem_spark.spark.background import Background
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
    trace, graph = fitted.trace, graph_of(fitted)
    method = "known" if inputs.known else fitted.context.settings.method
    with Background(trace.spark) as background:
        judging = background.start(evaluate_graph, trace, graph, inputs.truth, how)
        examples = background.start(_examples, fitted.fit, inputs)
        users, answers = users_and_overview(fitted.context.phases, fitted, graph, method, how)
    verdict, (episode, of_fit, truth) = judging.result(), examples.result()
    summary = fitted.summary([*tables, *users.tables], verdict.figures.get("accuracy"))
    shown = {
        **fitted.continuation.entries,
        "edges": summary["edges"],
        "example": episode,
        "methods": {method: {"fit": summary, "evaluation": verdict.figures, **of_fit}},
        "truth": truth,
        "overview": answers,
        "made": made,
    }
    shown = fitted.chance.noted_in(users.noted_in({**statistics(trace), **shown}))
    with Background(trace.spark) as background:
        page = background.start(page_of, shown)
        for name, table in users.tables.items():
            folder.write(name, table)
    (folder.new / REPORT).write_text(page.result())
    return users.noted_in(summary)


def _examples(fit: Fit, inputs: Inputs) -> tuple[Record, Record, Record | None]:
    """The example episode, and what the page draws of the fit and of any true graph."""
    episode = example_episode(inputs.trace)
    return episode, drawn_of(fit, episode), truth_of(inputs, episode)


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


def drawn_of(fit: Fit, episode: Record) -> Record:
    """What the page draws of one method, besides its summary and its evaluation."""
    shown: Record = {"example_edges": edges_within(fit.edges, episode["users"])}
    if isinstance(fit.details, cem.Details) and fit.pairs is not None:
        shown["classes"] = classes_of(fit.pairs)
    return shown


def truth_of(inputs: Inputs, episode: Record) -> Record | None:
    whole = None if inputs.truth is None else inputs.truth.whole
    return None if whole is None else true_entry(inputs.trace, whole, episode)


def users_and_overview(
    phases: Phases, fitted: Fitted, graph: Graph, method: str, how: GraphOptions
) -> tuple[UsersTable, Record]:
    trace, trees = fitted.trace, graph.trees
    with phases.enter("users"), Background(trace.spark) as background:
        if trees is None:
            trees = fitted.context.workspace.cache(trees_of(trace, graph))
        start = fitted.continuation.start
        users = users_table(trace, graph, trees, trace.profile_table, how, start)
        posts = background.start(largest_posts, trace, as_table(trees))
        found = overview(trace, users.frame, fitted.fit.edges, trees)
    return users, {"method": method, **users.totals, **found, **posts.result()}


def page_of(summary: Record) -> str:
    from cem_spark.report.page import render  # matplotlib is slow to import

    return render(summary)
