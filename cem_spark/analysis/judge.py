"""Judge any graph against a trace, and against the true graph if there is one."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.accuracy import Accuracy, measure
from cem_spark.analysis.graph import EXPLAINS_NOTHING, Graph, explain
from cem_spark.analysis.guesses import Guesses, against_record
from cem_spark.analysis.structure import Structure, structure
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.reading.reader import ReadCounts
from cem_spark.settings import JudgeOptions
from cem_spark.spark import frames, tallies, unions
from cem_spark.spark.store import Store
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.links import explained, links_of
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard


@dataclass(frozen=True)
class _Tally:
    edges: int
    unexplained: int


UNEXPLAINED = pa.schema([("episode", pa.int64()), ("row", pa.int64())])
CHECKED = unions.tagged_union(unexplained=UNEXPLAINED, tally=tallies.schema_of(_Tally))
TRUE_EDGES = pa.schema([("src", pa.string()), ("dst", pa.string()), ("active", pa.bool_())])


@dataclass(frozen=True)
class Feasibility:
    edges: int
    feasible_episodes: float
    explained_reposts: float
    unexplained_reposts: int


@dataclass(frozen=True)
class Verdict:
    feasibility: Feasibility
    unexplained: DataFrame  # episode, pid, uid, t
    structure: Structure
    read: ReadCounts | None  # of the graph
    accuracy: Accuracy | None  # of the edges, if there is a true graph
    accuracy_of_pairs: Accuracy | None  # of all scored pairs, if the method gives them
    without_known_users: bool
    guesses: Guesses | None  # if the trace records parents that the graph did not see

    @property
    def figures(self) -> dict[str, Any]:
        """As `evaluate` gives them."""
        figures = {**asdict(self.feasibility), **asdict(self.structure)}
        if self.read is not None and self.read.rows:
            figures["dropped_edges"] = {
                "malformed": sum(self.read.malformed.values()),
                "loop_or_repeat": self.read.usable - self.feasibility.edges,
            }
        if self.guesses is not None:
            figures["recorded_parents"] = asdict(self.guesses)
        if self.accuracy is not None:
            figures["accuracy"] = asdict(self.accuracy)
            if self.without_known_users:
                figures["accuracy"]["without_known_users"] = True
        if (pairs := self.accuracy_of_pairs) is not None:
            figures["accuracy"]["pairs"] = {
                "average_precision": pairs.average_precision,
                "curve": pairs.curve,
                "calibration": pairs.calibration,
            }
        return figures


@dataclass(frozen=True)
class Truth:
    """A true graph, with the edges marked that are active pairs of a trace."""

    edges: DataFrame  # TRUE_EDGES
    count: int
    active: int
    skipped: DataFrame | None  # dst: users whose edges count neither way

    @staticmethod
    def of(trace: Prepared, graph: Graph, skipped: DataFrame | None = None) -> "Truth":
        def mark(shard: Shard, edges: pa.Table) -> list[pa.Table]:
            active = np.bincount(links_of(shard, edges).edge, minlength=len(edges)) > 0
            return [edges.append_column("active", pa.array(active))]

        trace.require_reposts()
        given = trace.prefixes.with_shard(_without(graph.edges, skipped).drop("score"))
        edges = trace.store.cache(trace.prefixes.apply(mark, TRUE_EDGES, edges=given))
        count, active = edges.agg(F.count("*"), F.count_if("active")).collect()[0]
        if not active:
            raise InputError(
                f"None of the true graph's {count:,} edges joins two users of one episode in "
                "order. Check that it has the trace's ids, and that dst follows src."
            )
        return Truth(edges, count, active, skipped)

    def accuracy_of(self, edges: DataFrame, store: Store) -> Accuracy:
        return measure(_without(edges, self.skipped), self.edges, self.count, self.active, store)


def _without(edges: DataFrame, followers: DataFrame | None) -> DataFrame:
    return edges if followers is None else frames.join(edges, followers, "dst", "left_anti")


def _check(shard: Shard, edges: pa.Table) -> Iterator[pa.Table]:
    missed = shard.reposts.take(~explained(shard.repost_count, links_of(shard, edges)))
    return unions.tagged_rows(
        CHECKED,
        unexplained=pa.table([missed.episode, missed.row], schema=UNEXPLAINED),
        tally=tallies.as_table(_Tally(edges=len(edges), unexplained=len(missed.row))),
    )


def feasibility(trace: Prepared, graph: Graph) -> tuple[Feasibility, DataFrame]:
    """The figures, and the unexplained reposts."""
    given = trace.prefixes.with_shard(graph.edges.drop("score"))
    checked = trace.store.cache(trace.prefixes.apply(_check, CHECKED, edges=given))
    tally = tallies.total(_Tally, unions.select_tag(checked, "tally"))
    missed, counts = unions.select_tag(checked, "unexplained"), trace.counts
    infeasible = missed.select("episode").distinct().count() if tally.unexplained else 0
    figures = Feasibility(
        edges=tally.edges,
        feasible_episodes=1 - infeasible / counts.episodes,
        explained_reposts=(counts.reposts - tally.unexplained) / counts.reposts,
        unexplained_reposts=tally.unexplained,
    )
    named = frames.join(trace.rows("pid", "uid", "t"), missed.select("row"), "row")
    return figures, named.select("episode", "pid", "uid", timestamp())


def judge(trace: Prepared, graph: Graph, truth: Truth | None, options: JudgeOptions) -> Verdict:
    trace.require_reposts()
    figures, unexplained = feasibility(trace, graph)
    if figures.edges and not figures.explained_reposts:
        log.warning(EXPLAINS_NOTHING)
    of_edges = of_pairs = None
    if truth is not None:
        of_edges = truth.accuracy_of(graph.edges, trace.store)
        if graph.pairs is not None:
            of_pairs = truth.accuracy_of(graph.pairs, trace.store)
    return Verdict(
        feasibility=figures,
        unexplained=unexplained,
        structure=structure(trace, graph.edges, figures.edges, options),
        read=graph.counts,
        accuracy=of_edges,
        accuracy_of_pairs=of_pairs,
        without_known_users=truth is not None and truth.skipped is not None,
        guesses=_guesses(trace, graph, options),
    )


def _guesses(trace: Prepared, graph: Graph, options: JudgeOptions) -> Guesses | None:
    if not (trace.recorded and trace.recorded.used):
        return None
    if graph.saw_record is False or (graph.saw_record is None and not options.recorded):
        return against_record(trace, explain(trace, replace(graph, saw_record=False)))
    if not options.recorded:
        log.warning(
            "This graph was given the recorded parents. To test it, infer with --no-recorded."
        )
    return None
