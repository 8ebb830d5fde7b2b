"""What the report says of a fit."""

from typing import Any

from cem_spark.analysis.describe import classes_of, edges_within, example_episode
from cem_spark.analysis.evaluation import Truth, Verdict, evaluate_graph
from cem_spark.analysis.graph import Graph, explain
from cem_spark.analysis.largest_posts import largest_posts
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users_table import UsersTable, users_table
from cem_spark.methods.fit import Fit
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
    verdict = verdict_on(fitted, inputs.truth, how)
    method = "known" if inputs.known else fitted.context.settings.method
    users, answers = users_and_overview(fitted.context.phases, fitted, method, how)
    folder.write("users", users.frame)
    tables = [*tables, "users"]
    episode = example_episode(fitted.trace)
    summary = fitted.summary(tables, verdict.figures.get("accuracy"))
    shown = {
        **fitted.continuation.entries,
        "edges": summary["edges"],
        "example": episode,
        "methods": {method: entry(fitted.fit, summary, verdict, episode)},
        "overview": answers,
        "made": made,
    }
    shown = fitted.chance.noted_in(users.noted_in({**statistics(fitted.trace), **shown}))
    (folder.new / REPORT).write_text(page_of(shown))
    return users.noted_in(summary)


def verdict_on(fitted: Fitted, truth: Truth | None, how: EvaluateOptions) -> Verdict:
    graph = Graph.fitted(fitted.fit, fitted.context.settings)
    return evaluate_graph(fitted.trace, graph, truth, how)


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


def users_and_overview(
    phases: Phases, fitted: Fitted, method: str, how: GraphOptions
) -> tuple[UsersTable, Record]:
    trace, graph = fitted.trace, Graph.fitted(fitted.fit, fitted.context.settings)
    with phases.enter("users"):
        trees = fitted.context.workspace.cache(explain(trace, graph).drop("pid", "p_outside"))
        start = fitted.continuation.start
        users = users_table(trace, graph, trees, trace.profile_table, how, start)
        found = overview(users.frame, fitted.fit.edges, trees) | largest_posts(trace, trees)
    return users, {"method": method, **found}


def page_of(summary: Record) -> str:
    from cem_spark.report.page import render  # matplotlib is slow to import

    return render(summary)
