"""What every method gives back, and the last step that all of them share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.methods.job import Job
from cem_spark.spark import tallies, unions
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.links import Links, explained, recorded_pairs
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

# Episodes with an unexplained repost, and whether repair left them so. Shards may repeat them.
INFEASIBLE = pa.schema([("episode", pa.int64()), ("after_repair", pa.bool_())])


@dataclass(frozen=True)
class GraphFigures:
    edges: int
    repaired_edges: int
    feasible_before_repair: float
    feasible_after_repair: float
    shards: int


@dataclass(frozen=True, kw_only=True)
class Fit:
    edges: DataFrame
    figures: GraphFigures
    pairs: DataFrame | None = None
    parents: DataFrame | None = None
    iterations: int = 0
    converged: bool = True
    details: Any = None  # a dataclass of the method's own, whose fields join the summary
    max_predecessors: int | None = None  # if that cut any repost's candidates
    threshold: float | None = None  # if the method chose it
    warnings: list[str] = field(default_factory=list)

    @property
    def tables(self) -> dict[str, DataFrame]:
        frames = {"edges": self.edges, "pairs": self.pairs, "parents": self.parents}
        return {name: frame for name, frame in frames.items() if frame is not None}


@dataclass(frozen=True)
class GraphTally:
    edges: int
    repaired: int = 0
    infeasible: int = 0  # episodes, before repair
    shards: int = 0


# What the trace shows of an edge of `cem` or `timed`. Times are in nanoseconds.
USE = [("recorded", pa.bool_()), ("first_used", pa.int64()), ("last_used", pa.int64())]


def use_of(shard: Shard, links: Links, pairs: int) -> dict[str, Array | pa.Array]:
    """The USE columns."""
    t, limits = shard.reposts.t[links.repost], np.iinfo(np.int64)
    first, last = np.full(pairs, limits.max), np.full(pairs, limits.min)
    np.minimum.at(first, links.edge, t)
    np.maximum.at(last, links.edge, t)
    return {
        "recorded": recorded_pairs(shard, links, pairs),
        "first_used": pa.array(first, mask=first > last),
        "last_used": pa.array(last, mask=first > last),
    }


def use_columns() -> list[Column]:
    return [F.col("recorded"), timestamp("first_used"), timestamp("last_used")]


def outcome_schema(scores: list[tuple[str, pa.DataType]], **more: pa.Schema) -> pa.Schema:
    """The tagged union that a method's last kernel gives. `scores` are its pairs' own columns."""
    ends = [("src", pa.string()), ("dst", pa.string())]
    pairs = pa.schema([*ends, *scores, ("edge", pa.bool_()), ("repaired", pa.bool_())])
    graph = tallies.schema_of(GraphTally)
    return unions.tagged_union(pairs=pairs, infeasible=INFEASIBLE, graph=graph, **more)


def outcome(
    schema: pa.Schema,
    shard: Shard,
    pairs: dict[str, Array],
    links: Links,
    listed: Array | None = None,
) -> Iterator[pa.Table]:
    """A shard's pairs, or only the `listed` ones, with what they leave unexplained.

    `pairs` has the columns of the schema's, with users in the shard's numbering.
    """
    edge, repaired = pairs["edge"], pairs["repaired"]
    before = _infeasible_episodes(shard, links, edge & ~repaired)
    after = _infeasible_episodes(shard, links, edge)
    tally = GraphTally(int(edge.sum()), int(repaired.sum()), len(before), shards=1)
    table = pa.table(pairs) if listed is None else pa.table(pairs).filter(listed)
    for end in ("src", "dst"):
        table = table.drop_columns(end).append_column(end, shard.names(table[end]))
    return unions.tagged_rows(
        schema,
        pairs=table,
        infeasible=pa.table([before, np.isin(before, after)], schema=INFEASIBLE),
        graph=tallies.as_table(tally),
    )


def _infeasible_episodes(shard: Shard, links: Links, is_edge: Array) -> Array:
    is_repost = shard.reposts.before > 0  # some views list the authors' own rows too
    unexplained = is_repost & ~explained(shard.repost_count, links, is_edge)
    return np.unique(shard.reposts.episode[unexplained])


def compute(trace: Prepared, job: Job, outcomes: DataFrame) -> tuple[DataFrame, GraphFigures]:
    """Run a method's last kernel. Gives its outcomes, cached, and the figures of its graph."""
    with job.clock.stage("edges"):
        outcomes = trace.store.cache(outcomes)
        tally = tallies.total(GraphTally, unions.select_tag(outcomes, "graph"))
        before = after = 0
        if tally.infeasible:
            episodes = unions.select_tag(outcomes, "infeasible").groupBy("episode")
            distinct = episodes.agg(F.max("after_repair").alias("after_repair"))
            before, after = distinct.agg(F.count("*"), F.count_if("after_repair")).collect()[0]
    figures = GraphFigures(
        edges=tally.edges,
        repaired_edges=tally.repaired,
        feasible_before_repair=1 - before / trace.counts.episodes,
        feasible_after_repair=1 - after / trace.counts.episodes,
        shards=tally.shards,
    )
    return outcomes, figures


def edges_of(pairs: DataFrame) -> DataFrame:
    return pairs.where("edge").drop("edge")
