"""`evaluate`, `explain` and `users`: questions about a graph that is given."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis import graph as graphs
from cem_spark.analysis.evaluation import Verdict, evaluate_graph
from cem_spark.analysis.evidence import evidence
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.names import uid_of
from cem_spark.analysis.overview import totals
from cem_spark.analysis.ranks import Start
from cem_spark.analysis.users import users_table
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.results.contents import read_summary
from cem_spark.results.folder import Folder, kind_in
from cem_spark.results.stored import GraphLike, Result, opened, summary_behind, table_at
from cem_spark.runs import erasure, provenance
from cem_spark.runs.edge_lists import ListNote, described
from cem_spark.runs.previous import open_previous, start_of
from cem_spark.runs.run import Given, Run
from cem_spark.runs.summary import statistics
from cem_spark.spark.remote import to_write
from cem_spark.trace.exclusion import hidden_from_errors
from cem_spark.trace.messages import require_reposts


@dataclass(frozen=True)
class Question:
    """A graph that was read, and the run whose trace it is asked about."""

    run: Run
    given: GraphLike  # a Result if it is one of ours
    graph: Graph
    note: ListNote | None
    warnings: list[str]

    @staticmethod
    def of(run: Run, given: GraphLike, any_trace: bool = False) -> "Question":
        """Unless `any_trace` will do, a result must describe this one, with its users left out."""
        given = opened(run.spark, given)
        if not any_trace:
            run.require_list("The graph", summary_behind(run.spark, given))
            run = provenance.in_its_window(run, given)
            provenance.require_described(run, given)
        graph, note = run.graph(given)
        require_reposts(run.trace)
        warnings = provenance.warn_if_of_another_trace(run, given)
        graph = replace(graph, parents=provenance.own_parents(run, given))
        return Question(run, given, graph, note, warnings)

    @property
    def profiles(self) -> DataFrame | None:
        return provenance.profiles_for(self.run, self.given)

    def parents(self) -> DataFrame:
        with self.run.phases.enter("explain"):
            return graphs.explain(self.run.trace, self.graph)

    def described(self, *notes: ListNote | None) -> dict[str, Any]:
        """The entries of a summary."""
        warnings = {"warnings": self.warnings} if self.warnings else {}
        return {**described(self.note, *notes), **warnings}


def evaluate(run: Run, graph: GraphLike, given: Given) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its figures as the user gets them."""
    with run.folder("evaluate") as folder:
        summary = summary_behind(run.spark, graph := opened(run.spark, graph))
        if folder is not None:  # the reposts of users who were left out are the unexplained ones
            run.require_list("The graph", summary)
        # Judging a graph by reposts that it has not seen is a fair question, so all are kept.
        asked = Question.of(run, graph, any_trace=True)
        true, on_truth = run.truth(given, asked.graph.known)
        with run.phases.enter("evaluate"):
            verdict = evaluate_graph(run.trace, asked.graph, true, run.request.evaluating)
            figures = {**verdict.figures, **asked.described(on_truth)}
            if folder is not None:
                assert verdict.unexplained is not None
                folder.write("unexplained", verdict.unexplained)
                folder.publish({**figures, "trace": statistics(run.trace)})
    if folder is not None:
        verdict = replace(verdict, unexplained=table_at(folder.root / "unexplained"))
    elif erasure.missing_list(summary, run.exclusion, run.request.erasure):
        verdict = replace(verdict, unexplained=None)
    return verdict, figures


@dataclass(frozen=True)
class Account:
    uid: str
    edges: DataFrame  # EVIDENCE
    profiles: DataFrame | None


def edges_of_user(run: Run, graph: GraphLike, user: str) -> Account:
    asked = Question.of(run, graph)
    trace, profiles = asked.run.trace, asked.profiles
    with hidden_from_errors(run.exclusion), run.phases.enter("explain"):
        uid = uid_of(profiles, trace.users, user)
        return Account(uid, evidence(trace, asked.graph, uid), profiles)


def users(
    run: Run, graph: GraphLike, previous: Result | str | None
) -> tuple[DataFrame, dict[str, Any]]:
    """The table, and how many users and communities it has. A result as `out` gains the table."""
    out = run.request.output.out
    adding = out is not None and kind_in(to_write(run.spark, out)) == "infer"
    inputs = ("users", graph if isinstance(graph, str) else "")
    with run.folder("infer" if adding else "users", *inputs, adding=adding) as folder:
        asked = Question.of(run, graph)
        result = _result_to_add_to(asked, folder) if adding and folder else None
        trace, trees, start = asked.run.trace, asked.parents(), _start(asked, previous)
        chance = asked.run.chance()
        with run.phases.enter("users"):
            found = users_table(
                trace, asked.graph, trees, asked.profiles, run.request.evaluating, start
            )
            table = found.frame
            figures = chance.noted_in(found.noted_in({**totals(table), **asked.described()}))
            if not figures.pop("spreaders"):
                log.warning(graphs.EXPLAINS_NOTHING)
            if folder is None:
                return table, figures
            folder.write("users", table)
            if result is None:
                folder.publish({**figures, "tables": ["users"], "trace": statistics(trace)})
            else:
                folder.add_to(chance.noted_in(found.noted_in(result)), "users")
    return table_at(folder.root / "users"), figures


def _start(asked: Question, previous: Result | str | None) -> Start | None:
    """A result of `infer --previous` knows where its communities start."""
    graph = asked.given if isinstance(asked.given, Result) else None
    earlier = None if previous is None else open_previous(asked.run, previous)
    is_itself = earlier and graph and graph.state is not None and earlier.summary == graph.summary
    if earlier is None or is_itself:
        return start_of(asked.run, graph, own=False)
    return start_of(asked.run, earlier)


def _result_to_add_to(asked: Question, folder: Folder) -> dict[str, Any]:
    """Its summary. The table must describe that very result."""
    run, graph = asked.run, asked.given
    summary, cure = read_summary(folder.root), "Choose another --out."
    if summary is None or not isinstance(graph, Result) or graph.summary != summary:
        raise InputError(f"{folder.root} holds another graph than the one given. {cure}")
    if "users" in summary["tables"] and not (run.request.output.overwrite or folder.is_retry):
        raise InputError(f"{folder.root} has its users already. Pass --overwrite to replace them.")
    folder.require_free("users")
    if not provenance.is_of(summary, run.trace):
        raise InputError(f"{folder.root} was inferred from another trace. {cure}")
    return summary
