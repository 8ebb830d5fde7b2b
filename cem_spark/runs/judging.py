"""`evaluate`, `explain` and `users`: questions about a graph that is given."""

from dataclasses import replace

from pyspark.sql import DataFrame

from cem_spark.analysis import graph as graphs
from cem_spark.analysis.evidence import evidence
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.judge import Verdict, judge
from cem_spark.analysis.overview import totals
from cem_spark.analysis.users import users_table
from cem_spark.progress import log
from cem_spark.results.stored import GraphLike, Result, result_at
from cem_spark.runs.run import Run


def evaluate(run: Run, graph: GraphLike, truth: GraphLike | None) -> Verdict:
    options = run.request.judging
    with run.folder("evaluate") as folder:
        found = run.graph(graph, options.graph_columns)
        true, trace = run.truth(truth, found.known), run.trace
        with run.clock.stage("evaluate"):
            verdict = judge(trace, found, true, options)
            if folder is not None:
                folder.write("unexplained", verdict.unexplained)
                folder.publish({**verdict.figures, "trace": trace.statistics()})
    if folder is None:
        return verdict
    return replace(verdict, unexplained=(folder.root / "unexplained").read_frame())


def parents(run: Run, graph: GraphLike, found: Graph | None = None) -> DataFrame:
    """`found` is `graph`, if it was read already."""
    if isinstance(graph, str):
        graph = result_at(run.spark, graph) or graph
    if isinstance(graph, Result) and graph.parents is not None:
        if graph.summary["trace_fingerprint"] == run.trace.fingerprint:
            return graph.parents
        log.warning("This graph was fitted to another trace, so its parents have no probabilities.")
    found, trace = found or run.graph(graph, run.request.judging.graph_columns), run.trace
    with run.clock.stage("explain"):
        return graphs.explain(trace, found)


def edges_of_user(run: Run, graph: GraphLike, user: str) -> DataFrame:
    found = run.graph(graph, run.request.judging.graph_columns)
    run.trace.require_reposts()
    with run.clock.stage("explain"):
        return evidence(run.trace, found, user)


def users(run: Run, graph: GraphLike) -> tuple[DataFrame, dict[str, int]]:
    """The table, and how many users and communities it has."""
    with run.folder("users", graph if isinstance(graph, str) else "") as folder:
        found = run.graph(graph, run.request.judging.graph_columns)
        trees = parents(run, graph, found)
        with run.clock.stage("users"):
            table = users_table(run.trace, found.edges, trees, run.request.judging)
            figures = totals(table)
            if not figures.pop("spreaders"):
                log.warning(graphs.EXPLAINS_NOTHING)
            if folder is not None:
                folder.write("users", table)
                folder.publish({**figures, "tables": ["users"], "trace": run.trace.statistics()})
    return table if folder is None else (folder.root / "users").read_frame(), figures
