"""`evaluate`, `explain` and `users`: questions about a graph that is given."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis import graph as graphs
from cem_spark.analysis.evidence import evidence
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.judge import Verdict, judge
from cem_spark.analysis.overview import totals
from cem_spark.analysis.users import users_table
from cem_spark.progress import log
from cem_spark.results.stored import GraphLike, Result, result_at
from cem_spark.runs.edge_lists import ListNote, described
from cem_spark.runs.run import Run


def _opened(run: Run, graph: GraphLike) -> GraphLike:
    return (result_at(run.spark, graph) or graph) if isinstance(graph, str) else graph


def _own_parents(run: Run, graph: GraphLike) -> DataFrame | None:
    """Those that the method chose, if it did so on this very trace."""
    if isinstance(graph, Result) and graph.summary["trace_fingerprint"] == run.trace.fingerprint:
        return graph.parents
    return None


def evaluate(run: Run, graph: GraphLike, truth: GraphLike | None) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its figures as the user gets them."""
    with run.folder("evaluate") as folder:
        graph = _opened(run, graph)
        found = run.graph(graph)
        true, on_truth = run.truth(truth, found.known)
        lists = described(run.note_on(found), on_truth)
        with run.clock.stage("evaluate"):
            found = replace(found, parents=_own_parents(run, graph))
            verdict = judge(run.trace, found, true, run.request.judging)
            figures = {**verdict.figures, **lists}
            if folder is not None:
                folder.write("unexplained", verdict.unexplained)
                folder.publish({**figures, "trace": run.trace.statistics()})
    if folder is not None:
        verdict = replace(verdict, unexplained=(folder.root / "unexplained").read_frame())
    return verdict, figures


def parents(
    run: Run, graph: GraphLike, found: Graph | None = None
) -> tuple[DataFrame, ListNote | None]:
    """`found` is `graph`, if it was read already."""
    graph = _opened(run, graph)
    if (own := _own_parents(run, graph)) is not None:
        return own, None
    if isinstance(graph, Result) and graph.parents is not None:
        log.warning("This graph was fitted to another trace, so its parents have no probabilities.")
    found = found or run.graph(graph)
    note = run.note_on(found)
    with run.clock.stage("explain"):
        return graphs.explain(run.trace, found), note


def edges_of_user(run: Run, graph: GraphLike, user: str) -> DataFrame:
    found = run.graph(graph)
    run.trace.require_reposts()
    run.note_on(found)
    with run.clock.stage("explain"):
        return evidence(run.trace, found, user)


def users(run: Run, graph: GraphLike) -> tuple[DataFrame, dict[str, Any]]:
    """The table, and how many users and communities it has."""
    with run.folder("users", graph if isinstance(graph, str) else "") as folder:
        found = run.graph(graph)
        trees, note = parents(run, graph, found)
        with run.clock.stage("users"):
            table = users_table(run.trace, found.edges, trees, run.request.judging)
            figures = {**totals(table), **described(note)}
            if not figures.pop("spreaders"):
                log.warning(graphs.EXPLAINS_NOTHING)
            if folder is not None:
                folder.write("users", table)
                folder.publish({**figures, "tables": ["users"], "trace": run.trace.statistics()})
    return table if folder is None else (folder.root / "users").read_frame(), figures
