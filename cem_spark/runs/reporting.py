"""What the report says of a fit."""

from typing import Any

from cem_spark.analysis.describe import classes_of, edges_within, example_episode
from cem_spark.analysis.evaluation import Truth, Verdict, evaluate_graph
from cem_spark.analysis.graph import Graph, explain
from cem_spark.analysis.largest_posts import largest_posts
from cem_spark.analysis.overview import overview
from cem_spark.analysis.users import UsersTable, users_table
from cem_spark.methods.fit import Fit
from cem_spark.results.contents import REPORT
from cem_spark.results.folder import Folder
from cem_spark.runs.command_line import how_made
from cem_spark.runs.run import Inputs, Run
from cem_spark.runs.summary import Fitted, statistics

Record = dict[str, Any]


def write_report(
    run: Run, fitted: Fitted, inputs: Inputs, folder: Folder, tables: list[str]
) -> Record:
    """The page and the table of users. Gives the result's summary, with what they found out."""
    verdict = verdict_on(run, fitted, inputs.truth)
    method = "known" if inputs.known else fitted.context.settings.method
    users, answers = users_and_overview(run, fitted, method)
    folder.write("users", users.frame)
    tables = [*tables, "users"]
    episode = example_episode(run.trace)
    summary = fitted.summary(tables, verdict.figures.get("accuracy"))
    shown = {
        **fitted.continuation.entries,
        "edges": summary["edges"],
        "example": episode,
        "methods": {method: entry(fitted.fit, summary, verdict, episode)},
        "overview": answers,
        "made": how_made("infer", run, inputs.given),
    }
    write_page(folder, fitted.chance.noted_in(users.noted_in({**statistics(run.trace), **shown})))
    return users.noted_in(summary)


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


def users_and_overview(run: Run, fitted: Fitted, method: str) -> tuple[UsersTable, Record]:
    trace, graph = run.trace, Graph.fitted(fitted.fit, fitted.context.settings)
    with run.phases.enter("users"):
        trees = fitted.context.workspace.cache(explain(trace, graph).drop("pid", "p_outside"))
        users = users_table(
            trace,
            graph,
            trees,
            trace.profile_table,
            run.request.evaluating,
            fitted.continuation.start,
        )
        found = overview(users.frame, fitted.fit.edges, trees) | largest_posts(trace, trees)
    return users, {"method": method, **found}


def write_page(folder: Folder, summary: Record) -> None:
    from cem_spark.report.page import render  # matplotlib is slow to import

    (folder.new / REPORT).write_text(render(summary))
