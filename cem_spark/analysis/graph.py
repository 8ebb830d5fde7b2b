"""Any edge list, and whom it makes the parent of each repost."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.degrees import users_of
from cem_spark.arrays import numbers
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.methods.fit import Fit
from cem_spark.parents import choices, trees
from cem_spark.reading.reader import ReadCounts
from cem_spark.serialising import as_record
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter, Record
from cem_spark.shards.links import links_of
from cem_spark.shards.numbering import numbered
from cem_spark.shards.shard import Shard
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

EXPLAINS_NOTHING = "The graph explains no repost. Check its ids, and that dst follows src."


@dataclass(frozen=True)
class Graph:
    edges: DataFrame  # src, dst, score; no loops and no repeats
    pairs: DataFrame | None = None  # likewise every scored pair, where a method gives more
    source: EdgeList | None = None  # unless it is a result of ours
    counts: ReadCounts | None = None  # if it was read
    known: DataFrame | None = None  # src, dst: the edges that were given, not inferred
    sampled: int | None = None  # their users who repost, if those are a fair sample
    core: "Graph | None" = None  # with known lists, the edges that the trace bears out
    has_q: bool = False  # the score is the chance that the follow is real
    saw_record: bool | None = None  # whether its method used recorded parents, if that is known
    # The rest holds for one trace only.
    parents: DataFrame | None = None  # the table that its method stored
    trees: DataFrame | None = None  # or the trees that its method has just chosen
    is_feasible: bool = False  # its method has shown that it explains every repost
    count: int | None = None  # of its edges, if that is known
    numbered: DataFrame | None = None  # the edges with numbers, as `numbering.numbered` gives them
    users: DataFrame | None = None  # see `with_numbers`

    @staticmethod
    def listed(source: EdgeList, workspace: Workspace) -> "Graph":
        # Our own edges, once exported, do not say whether they are cem's, whose q is no such thing.
        has_q = source.columns.get("score") == "q" and "sigma" not in source.columns
        return Graph(
            workspace.cache(distinct_edges(source.edges)),
            source=source,
            counts=source.counts,
            has_q=has_q,
        )

    @staticmethod
    def fitted(fit: Fit, settings: Settings) -> "Graph":
        graph = Graph(
            scored(fit.edges),
            None if fit.pairs is None else scored(fit.pairs),
            saw_record=settings.recorded and "recorded" in fit.edges.columns,
            trees=fit.trees,
            is_feasible=fit.figures.feasible_after_repair == 1,
            count=fit.figures.edges,
            numbered=fit.numbered,
        )
        return graph.with_lists(
            fit.edges, as_record(fit.details) if fit.details else {}, fit.numbered_core
        )

    def with_lists(
        self, edges: DataFrame, summary: dict[str, Any], numbered_core: DataFrame | None = None
    ) -> "Graph":
        """A result's graph with what its known lists add, if it had any."""
        if (estimate := summary.get("estimate")) is None:
            return self
        core = scored(edges.where("core")) if "core" in edges.columns else None
        return replace(
            self,
            # Under names of their own, or Spark 3.5.0 cannot join them to the edges.
            known=edges.where("known").selectExpr("src as src", "dst as dst"),
            sampled=summary["known"]["reposters"] if estimate["holds_for_others"] else None,
            core=None if core is None else Graph(core, numbered=numbered_core),
        )


def distinct_edges(rows: DataFrame) -> DataFrame:
    """A repeated edge keeps its highest score."""
    return rows.where("src != dst").groupBy("src", "dst").agg(F.max("score").alias("score"))


def scored(edges: DataFrame) -> DataFrame:
    score = next((name for name in ("q", "score") if name in edges.columns), "null")
    return edges.selectExpr("src", "dst", f"double({score}) as score")


def numbered_edges(trace: Prepared, graph: Graph) -> DataFrame:
    return numbered(trace, graph.edges) if graph.numbered is None else graph.numbered


def with_numbers(trace: Prepared, graph: Graph, workspace: Workspace) -> Graph:
    """The graph with its numbered edges and its users kept, for all that is asked of it."""
    if graph.users is not None:
        return graph
    edges = workspace.cache(numbered_edges(trace, graph))
    core = graph.core and with_numbers(trace, graph.core, workspace)
    return replace(graph, numbered=edges, users=workspace.cache(users_of(trace, edges)), core=core)


def to_walk(graph: Graph, count: int | None) -> tuple[Graph, int]:
    """The graph for paths, PageRank and communities, with its size. `count` is the whole one's.

    Known users have all their edges and the others few, so they would pass for hubs.
    """
    own = graph.core or graph
    assert own.numbered is not None
    return own, own.numbered.count() if graph.core or count is None else count


def explain(trace: Prepared, graph: Graph) -> DataFrame:
    """The table of each repost's parent."""
    return trees.as_table(trees_of(trace, graph)) if graph.parents is None else graph.parents


def trees_of(trace: Prepared, graph: Graph) -> DataFrame:
    """The trees that the graph's method chose, or else those of its highest scores."""

    def by_score(shard: Shard, edges: pa.Table) -> list[pa.Table]:
        links = links_of(shard, edges)
        score = numbers(edges["score"].fill_null(-np.inf))
        return [choices.choose(shard, links, score[links.edge])]

    require_reposts(trace)
    if graph.trees is not None:
        return graph.trees
    if graph.parents is not None:
        return trees.of_table(trace, graph.parents)
    record = Record.IGNORED if graph.saw_record is False else Record.ENFORCED
    prefixes = planner.by_bucket(trace, CandidateFilter(record=record))
    edges = prefixes.with_shard(numbered_edges(trace, graph).select("src", "dst", "score"))
    return trees.of_choices(trace, prefixes.apply(by_score, choices.CHOICES.schema, edges=edges))
