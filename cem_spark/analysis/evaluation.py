"""Evaluate any graph against a trace, and against the true graph if there is one."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.accuracy import Accuracy, TrueCounts, measure
from cem_spark.analysis.graph import EXPLAINS_NOTHING, Graph, explain, numbered_edges, with_numbers
from cem_spark.analysis.structure import Structure, structure
from cem_spark.arrays import numbers
from cem_spark.errors import InputError
from cem_spark.follows.saved_lists import SavedLists
from cem_spark.parents.guesses import Guesses, against_record
from cem_spark.progress import log
from cem_spark.reading.reader import ReadCounts
from cem_spark.settings import EvaluateOptions
from cem_spark.shards import planner
from cem_spark.shards.links import explained, links_of
from cem_spark.shards.numbering import numbered
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters, frames, unions
from cem_spark.spark.frames import checksum
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class _Counters:
    edges: int
    unexplained: int


UNEXPLAINED = pa.schema([("episode", pa.int64()), ("row", pa.int64())])
CHECKED = unions.tagged_union(unexplained=UNEXPLAINED, counted=counters.schema_of(_Counters))
TRUE_EDGES = pa.schema(
    [("src", pa.string()), ("dst", pa.string()), ("active", pa.bool_()), ("inside", pa.bool_())]
)


@dataclass(frozen=True)
class Feasibility:
    edges: int
    feasible_episodes: float
    explained_reposts: float
    unexplained_reposts: int


@dataclass(frozen=True)
class Match:
    """How well a graph matches the true one."""

    of_edges: Accuracy
    of_pairs: Accuracy | None  # all scored pairs, if the method gives them
    without_known_users: bool
    only_whole_lists: bool  # it is of the edges that a saved list decides

    @property
    def figures(self) -> dict[str, Any]:
        figures = asdict(self.of_edges)
        if self.without_known_users:
            figures["without_known_users"] = True
        if self.only_whole_lists:
            figures["only_whole_lists"] = True
        if self.of_pairs is not None:
            names = ("average_precision", "curve", "calibration")
            figures["pairs"] = {name: getattr(self.of_pairs, name) for name in names}
        return figures


@dataclass(frozen=True)
class Verdict:
    feasibility: Feasibility
    unexplained: DataFrame | None  # episode, pid, uid, t; unless they must be withheld
    structure: Structure
    read: ReadCounts | None  # of the graph
    match: Match | None  # if there is a true graph
    guesses: Guesses | None  # if the trace records parents that the graph did not see

    @property
    def figures(self) -> dict[str, Any]:
        """The figures as `evaluate` gives them."""
        figures = {**asdict(self.feasibility), **asdict(self.structure)}
        if self.read is not None and self.read.rows:
            figures["dropped_edges"] = {
                "malformed": sum(self.read.malformed.values()),
                "loop_or_repeat": self.read.usable - self.feasibility.edges,
            }
        if self.guesses is not None:
            figures["recorded_parents"] = asdict(self.guesses)
        if self.match is not None:
            figures["accuracy"] = self.match.figures
        return figures


@dataclass(frozen=True)
class Truth:
    """A true graph, with the edges marked that are active pairs of a trace."""

    edges: DataFrame  # TRUE_EDGES
    counts: TrueCounts
    whole: DataFrame | None  # src, dst with the skipped users' too, unless it has only some lists
    skipped: DataFrame | None  # dst: users whose edges count neither way
    lists: SavedLists | None  # if it was given as such

    @staticmethod
    def of(trace: Prepared, graph: Graph, skipped: DataFrame | None = None) -> "Truth":
        def mark(shard: Shard, edges: pa.Table) -> list[pa.Table]:
            active = np.bincount(links_of(shard, edges).edge, minlength=len(edges)) > 0
            src, dst = numbers(edges["src"]), numbers(edges["dst"])
            inside = (src >= 0) & np.isin(dst, shard.reposts.follower)
            return [
                pa.table([edges["src_uid"], edges["dst_uid"], active, inside], schema=TRUE_EDGES)
            ]

        require_reposts(trace)
        lists = graph.source.lists if graph.source else None
        prefixes = planner.to_evaluate(trace)
        given = prefixes.with_shard(numbered(trace, _without(graph.edges, skipped).drop("score")))
        edges = trace.workspace.cache(prefixes.apply(mark, TRUE_EDGES, edges=given))
        sums = F.count("*"), F.count_if("active"), F.count_if("inside")
        counts = TrueCounts(*edges.agg(*sums).collect()[0])
        if not counts.active:
            raise InputError(
                f"None of the true graph's {counts.edges:,} edges joins two users of one episode "
                "in order. Check that it has the trace's ids, and that dst follows src."
            )
        return Truth(edges, counts, graph.edges if lists is None else None, skipped, lists)

    def accuracy_of(self, edges: DataFrame, workspace: Workspace) -> Accuracy:
        edges = _without(edges, self.skipped)
        if self.lists is not None:
            edges = _decided_by(self.lists, edges)
        return measure(edges, self.edges, self.counts, workspace)

    def checksum(self) -> int:
        whole = 0 if self.lists is None else checksum(self.lists.whole)
        return checksum(self.edges) ^ whole


def _decided_by(lists: SavedLists, edges: DataFrame) -> DataFrame:
    """An edge is neither true nor false while no whole list would hold it."""
    if not lists.hold_every_edge:
        return _without(edges, lists.left_out.where("not of_followers").selectExpr("owner as dst"))
    for end, kind in (("dst", "not of_followers"), ("src", "of_followers")):
        owners = lists.whole.where(kind).selectExpr(f"owner as {end}", f"true as {end}_listed")
        edges = frames.join(edges, owners, end, "left")
    return edges.where("dst_listed or src_listed").drop("dst_listed", "src_listed")


def _without(edges: DataFrame, followers: DataFrame | None) -> DataFrame:
    return edges if followers is None else frames.join(edges, followers, "dst", "left_anti")


def _check(shard: Shard, edges: pa.Table) -> Iterator[pa.Table]:
    missed = shard.reposts.take(~explained(shard.repost_count, links_of(shard, edges)))
    return unions.tagged_rows(
        CHECKED,
        unexplained=pa.table([missed.episode, missed.row], schema=UNEXPLAINED),
        counted=counters.as_table(_Counters(edges=len(edges), unexplained=len(missed.row))),
    )


def feasibility(trace: Prepared, graph: Graph) -> tuple[Feasibility, DataFrame | None]:
    """The figures, and the unexplained reposts unless the fit has shown that there are none."""
    if graph.is_feasible and graph.count is not None:
        return Feasibility(graph.count, 1.0, 1.0, 0), None
    prefixes = planner.to_evaluate(trace)
    given = prefixes.with_shard(numbered_edges(trace, graph).select("src", "dst"))
    checked = trace.workspace.cache(prefixes.apply(_check, CHECKED, edges=given))
    counted = counters.total(_Counters, unions.select_tag(checked, "counted"))
    missed, counts = unions.select_tag(checked, "unexplained"), trace.counts
    infeasible = missed.select("episode").distinct().count() if counted.unexplained else 0
    figures = Feasibility(
        edges=counted.edges,
        feasible_episodes=1 - infeasible / counts.episodes,
        explained_reposts=(counts.reposts - counted.unexplained) / counts.reposts,
        unexplained_reposts=counted.unexplained,
    )
    named = frames.join(trace.rows("pid", "uid", "t"), missed.select("row"), "row")
    return figures, named.select("episode", "pid", "uid", timestamp())


def match_with(truth: Truth, graph: Graph, workspace: Workspace) -> Match:
    return Match(
        of_edges=truth.accuracy_of(graph.edges, workspace),
        of_pairs=None if graph.pairs is None else truth.accuracy_of(graph.pairs, workspace),
        without_known_users=truth.skipped is not None,
        only_whole_lists=truth.lists is not None,
    )


def evaluate_graph(
    trace: Prepared, graph: Graph, truth: Truth | None, options: EvaluateOptions
) -> Verdict:
    require_reposts(trace)
    graph = with_numbers(trace, graph, trace.workspace)
    figures, unexplained = feasibility(trace, graph)
    if figures.edges and not figures.explained_reposts:
        log.warning(EXPLAINS_NOTHING)
    return Verdict(
        feasibility=figures,
        unexplained=unexplained,
        structure=structure(trace, graph, figures.edges, options),
        read=graph.counts,
        match=None if truth is None else match_with(truth, graph, trace.workspace),
        guesses=_guesses(trace, graph, options),
    )


def _guesses(trace: Prepared, graph: Graph, options: EvaluateOptions) -> Guesses | None:
    if not (trace.recorded and trace.recorded.used):
        return None
    if graph.saw_record is False or (graph.saw_record is None and not options.recorded):
        return against_record(trace, explain(trace, replace(graph, saw_record=False)))
    if not options.recorded:
        raise InputError(
            "This graph was given the recorded parents, so it cannot be scored against them. Leave "
            "--no-recorded out, or infer the graph with it too."
        )
    return None
