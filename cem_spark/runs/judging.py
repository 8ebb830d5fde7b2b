"""`evaluate`, `explain` and `users`: questions about a graph that is given."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis import graph as graphs
from cem_spark.analysis.evidence import evidence
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.judge import Verdict, judge
from cem_spark.analysis.names import uid_of
from cem_spark.analysis.overview import totals
from cem_spark.analysis.users import users_table
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.results.contents import read_summary
from cem_spark.results.folder import Folder, kind_in
from cem_spark.results.stored import GraphLike, Result, opened
from cem_spark.runs.edge_lists import ListNote, described
from cem_spark.runs.run import Run
from cem_spark.spark.remote import to_write


def _own_parents(run: Run, graph: GraphLike) -> DataFrame | None:
    """Those that the method chose, if it did so on this very trace."""
    if isinstance(graph, Result) and graph.summary["trace_fingerprint"] == run.trace.fingerprint:
        return graph.parents
    return None


def evaluate(run: Run, graph: GraphLike, truth: GraphLike | None) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its figures as the user gets them."""
    with run.folder("evaluate") as folder:
        graph = opened(run.spark, graph)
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
    graph = opened(run.spark, graph)
    if (own := _own_parents(run, graph)) is not None:
        return own, None
    if isinstance(graph, Result) and graph.parents is not None:
        log.warning("This graph was fitted to another trace, so its parents have no probabilities.")
    found = found or run.graph(graph)
    note = run.note_on(found)
    with run.clock.stage("explain"):
        return graphs.explain(run.trace, found), note


@dataclass(frozen=True)
class Account:
    uid: str
    edges: DataFrame  # EVIDENCE
    profiles: DataFrame | None


def edges_of_user(run: Run, graph: GraphLike, user: str) -> Account:
    graph = opened(run.spark, graph)
    found = run.graph(graph)
    run.trace.require_reposts()
    run.note_on(found)
    with run.clock.stage("explain"):
        profiles = profiles_for(run, graph)
        uid = uid_of(profiles, run.trace.users, user)
        return Account(uid, evidence(run.trace, found, uid), profiles)


def profiles_for(run: Run, graph: GraphLike) -> DataFrame | None:
    """Those that were given, else those stored with the graph, else the trace's own."""
    graph = opened(run.spark, graph)
    stored = graph.profiles if isinstance(graph, Result) and run.profiles is None else None
    return run.trace.profile_table if stored is None else stored


def users(run: Run, graph: GraphLike) -> tuple[DataFrame, dict[str, Any]]:
    """The table, and how many users and communities it has. A result as `out` gains the table."""
    out = run.request.output.out
    adding = out is not None and kind_in(to_write(run.spark, out)) == "infer"
    inputs = ("users", graph if isinstance(graph, str) else "")
    with run.folder("infer" if adding else "users", *inputs, adding=adding) as folder:
        graph = opened(run.spark, graph)
        result = _result_to_add_to(run, folder, graph) if adding and folder else None
        found = run.graph(graph)
        trees, note = parents(run, graph, found)
        with run.clock.stage("users"):
            profiles = profiles_for(run, graph)
            table = users_table(run.trace, found.edges, trees, profiles, run.request.judging)
            figures = {**totals(table), **described(note)}
            if not figures.pop("spreaders"):
                log.warning(graphs.EXPLAINS_NOTHING)
            if folder is None:
                return table, figures
            folder.write("users", table)
            if result is None:
                folder.publish({**figures, "tables": ["users"], "trace": run.trace.statistics()})
            else:
                folder.add_to(result, "users")
    return (folder.root / "users").read_frame(), figures


def _result_to_add_to(run: Run, folder: Folder, graph: GraphLike) -> dict[str, Any]:
    """Its summary. The table must describe that very result."""
    summary, cure = read_summary(folder.root), "Choose another --out."
    if summary is None or not isinstance(graph, Result) or graph.summary != summary:
        raise InputError(f"{folder.root} holds another graph than the one given. {cure}")
    if "users" in summary["tables"] and not run.request.output.overwrite:
        raise InputError(f"{folder.root} has its users already. Pass --overwrite to replace them.")
    folder.require_free("users")
    if summary["trace_fingerprint"] != run.trace.fingerprint:
        raise InputError(f"{folder.root} was inferred from another trace. {cure}")
    return summary
