"""The steps that `evaluate`, `explain` and `users` share: read a graph and its trace."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis import graph as graphs
from cem_spark.analysis.graph import Graph
from cem_spark.follows.notes import ListNote, described
from cem_spark.results.stored import Result, summary_behind
from cem_spark.runs import provenance
from cem_spark.runs.cleaned_trace import Trace
from cem_spark.runs.commands import Evaluate, Explain, Users
from cem_spark.runs.groups import Profiles
from cem_spark.runs.inputs import open_graph, read_graph, read_trace
from cem_spark.runs.list_checks import checked_graph
from cem_spark.runs.run import Run
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Question:
    """A graph, and the trace that it is asked about."""

    trace: Prepared
    graph: Graph
    profiles: DataFrame | None
    result: Result | None = None  # if the graph is one of ours
    note: ListNote | None = None  # else
    warnings: tuple[str, ...] = ()

    def described(self, *notes: ListNote | None) -> dict[str, Any]:
        """What a summary says of the graph, and of any further edge lists."""
        warnings = {"warnings": list(self.warnings)} if self.warnings else {}
        return {**described(self.note, *notes), **warnings}


def ask(run: Run, options: Explain | Users) -> Question:
    """The graph with its own trace. A result must describe that, with its users left out."""
    given = open_graph(run, options.graph)
    run.erasure.require_list("The graph", summary_behind(run.spark, given))
    if isinstance(given, Result) and not isinstance(options.trace, Trace):
        run = replace(run, reading=provenance.in_its_window(run.reading, given))
    return read(run, options, given, any_trace=False)


def read(
    run: Run, options: Evaluate | Explain | Users, given: Result | DataFrame | str, any_trace: bool
) -> Question:
    """The graph that `open_graph` gave, and the trace."""
    file = options.part(Profiles).profiles
    if not isinstance(given, Result):
        graph = read_graph(run, given, "graph", options.graph_columns)  # before the long wait
        trace = read_trace(run, options.trace, file)
        with run.phases.enter("evaluate"):
            graph, note = checked_graph(trace, graph)
        return Question(trace, graph, trace.profile_table, note=note)

    trace = read_trace(run, options.trace, file)
    if not any_trace:
        provenance.require_described(run.phases, trace, given)
    graph = read_graph(run, given, "graph", options.graph_columns)
    require_reposts(trace)
    is_own = provenance.is_of(given.summary, trace)
    return Question(
        trace,
        replace(graph, parents=given.parents if is_own else None),
        trace.profile_table if file is not None else provenance.profiles_for(trace, given),
        result=given,
        warnings=() if is_own else (provenance.warn_of_another_trace(trace, given),),
    )


def parents_in(run: Run, asked: Question) -> DataFrame:
    with run.phases.enter("explain"):
        return graphs.explain(asked.trace, asked.graph)
