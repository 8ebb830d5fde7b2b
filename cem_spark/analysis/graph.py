"""Any edge list, and whom it makes the parent of each repost."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import numbers
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.methods.fit import Fit
from cem_spark.parents import choices
from cem_spark.reading.reader import ReadCounts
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
    known: DataFrame | None = None  # dst: the users whose edges were given, not inferred
    has_q: bool = False  # the score is the chance that the follow is real
    saw_record: bool | None = None  # whether its method used recorded parents, if that is known
    parents: DataFrame | None = None  # as its method chose them, on this trace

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
        return Graph(
            scored(fit.edges),
            None if fit.pairs is None else scored(fit.pairs),
            saw_record=settings.recorded and "recorded" in fit.edges.columns,
            parents=fit.parents,
        )


def distinct_edges(rows: DataFrame) -> DataFrame:
    """A repeated edge keeps its highest score."""
    return rows.where("src != dst").groupBy("src", "dst").agg(F.max("score").alias("score"))


def given(edges: DataFrame) -> DataFrame | None:
    # Under a name of its own, or Spark 3.5.0 cannot join it to the edges.
    return edges.where("known").selectExpr("dst as dst") if "known" in edges.columns else None


def scored(edges: DataFrame) -> DataFrame:
    score = next((name for name in ("q", "score") if name in edges.columns), "null")
    return edges.selectExpr("src", "dst", f"double({score}) as score")


def explain(trace: Prepared, graph: Graph) -> DataFrame:
    def by_score(shard: Shard, edges: pa.Table) -> list[pa.Table]:
        links = links_of(shard, edges)
        score = numbers(edges["score"].fill_null(-np.inf))
        return [choices.choose(shard, links, score[links.edge])]

    require_reposts(trace)
    if graph.parents is not None:
        return graph.parents
    prefixes = planner.to_evaluate(trace)
    if trace.recorded is not None:
        prefixes = planner.by_bucket(
            trace,
            CandidateFilter(
                record=Record.IGNORED if graph.saw_record is False else Record.ENFORCED
            ),
        )
    edges = numbered(trace, graph.edges).select("src", "dst", "score")
    chosen = prefixes.apply(by_score, choices.CHOICES, edges=prefixes.with_shard(edges))
    return choices.as_trees(trace, chosen)
