"""`evaluate` and `explain`: questions about a graph that is given."""

from pyspark.sql import DataFrame

from cem_spark.evaluation import graph as graphs
from cem_spark.evaluation.judge import Verdict, judge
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
    return verdict


def parents(run: Run, graph: GraphLike) -> DataFrame:
    if isinstance(graph, str):
        graph = result_at(run.spark, graph) or graph
    if isinstance(graph, Result) and graph.parents is not None:
        if graph.summary["trace_fingerprint"] == run.trace.fingerprint:
            return graph.parents
        log.warning("This graph was fitted to another trace, so its parents have no probabilities.")
    found, trace = run.graph(graph, run.request.judging.graph_columns), run.trace
    with run.clock.stage("explain"):
        return graphs.explain(trace, found)
