"""What every method gives back, and the last step that all of them share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.methods.context import FitContext
from cem_spark.parents.trees import as_table
from cem_spark.shards.links import Links, explained, is_recorded
from cem_spark.shards.numbering import named
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters, frames, unions
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.prepared import Prepared

# Episodes with an unexplained repost, and whether repair left them so. Shards may repeat them.
INFEASIBLE = pa.schema([("episode", pa.int64()), ("after_repair", pa.bool_())])
NO_REPOST = -1  # in place of an episode, for the authors' own rows that some filters list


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
    numbered: DataFrame | None = None  # the edges' src, dst and score, with users as numbers
    numbered_core: DataFrame | None = None  # with known lists, those that the trace bears out
    trees: DataFrame | None = None  # if the method chooses each repost's parent
    iterations: int = 0
    converged: bool = True
    details: Any = None  # a dataclass of the method's own, whose fields join the summary
    max_predecessors: int | None = None  # if that cut any repost's candidates
    approximation: dict[str, Any] = field(default_factory=dict)  # any other, for the summary
    threshold: float | None = None  # if the method chose it
    warnings: list[str] = field(default_factory=list)

    @property
    def tables(self) -> dict[str, DataFrame]:
        parents = None if self.trees is None else as_table(self.trees)
        frames = {"edges": self.edges, "pairs": self.pairs, "parents": parents}
        return {name: frame for name, frame in frames.items() if frame is not None}


@dataclass(frozen=True)
class GraphCounters:
    edges: int
    repaired: int = 0
    shards: int = 0


# What the trace shows of an edge of `cem` or `timed`. Times are in nanoseconds.
USE = [("recorded", pa.bool_()), ("first_used", pa.int64()), ("last_used", pa.int64())]


def use_of(shard: Shard, links: Links, pairs: int) -> dict[str, Array | pa.Array]:
    """By pair: whether the trace records a repost along it, and its first and last use."""
    return use_of_links(links.edge, shard.reposts.t[links.repost], is_recorded(shard, links), pairs)


def use_of_links(pair: Array, t: Array, recorded: Array, pairs: int) -> dict[str, Array | pa.Array]:
    """Each pair's use, from each link's pair, its repost's time, and whether it is recorded."""
    limits = np.iinfo(np.int64)
    first, last = np.full(pairs, limits.max), np.full(pairs, limits.min)
    np.minimum.at(first, pair, t)
    np.maximum.at(last, pair, t)
    return {
        "recorded": np.bincount(pair[recorded], minlength=pairs) > 0,
        "first_used": pa.array(first, mask=first > last),
        "last_used": pa.array(last, mask=first > last),
    }


def use_columns() -> list[Column]:
    return [F.col("recorded"), timestamp("first_used"), timestamp("last_used")]


def output_schema(scores: list[tuple[str, pa.DataType]], **more: pa.Schema) -> pa.Schema:
    """The tagged union that a method's last kernel gives. `scores` are its pairs' own columns."""
    ends = [("src", pa.int32()), ("dst", pa.int32())]
    pairs = pa.schema([*ends, *scores, ("edge", pa.bool_()), ("repaired", pa.bool_())])
    graph = counters.schema_of(GraphCounters)
    return unions.tagged_union(pairs=pairs, infeasible=INFEASIBLE, graph=graph, **more)


def tagged_output(
    schema: pa.Schema,
    shard: Shard,
    pairs: dict[str, Array],
    links: Links,
    listed: Array | None = None,
) -> Iterator[pa.Table]:
    """A shard's pairs, or only the `listed` ones, with what they leave unexplained."""
    episode = np.where(shard.reposts.before > 0, shard.reposts.episode, NO_REPOST)
    yield from output_of_reposts(schema, episode, pairs, links, listed)
    yield from unions.tagged_rows(schema, graph=counters.as_table(GraphCounters(0, shards=1)))


def output_of_reposts(
    schema: pa.Schema,
    episode: Array,
    pairs: dict[str, Array],
    links: Links,
    listed: Array | None = None,
) -> Iterator[pa.Table]:
    """The tagged rows of these pairs and of what they leave unexplained. `episode` is by repost."""

    def infeasible(is_edge: Array) -> Array:
        return np.unique(episode[(episode != NO_REPOST) & ~explained(len(episode), links, is_edge)])

    edge, repaired = pairs["edge"], pairs["repaired"]
    before, after = infeasible(edge & ~repaired), infeasible(edge)
    return unions.tagged_rows(
        schema,
        pairs=pa.table(pairs) if listed is None else pa.table(pairs).filter(listed),
        infeasible=pa.table([before, np.isin(before, after)], schema=INFEASIBLE),
        graph=counters.as_table(GraphCounters(int(edge.sum()), int(repaired.sum()))),
    )


def compute(
    trace: Prepared, context: FitContext, output: DataFrame, *tags: str
) -> tuple[DataFrame, GraphFigures, dict[str, list[Row]]]:
    """Run a method's last kernel. Gives its output, now kept, and the figures of its graph.

    The same job collects the rows of the `tags`, of which each shard has only a few.
    """
    with context.phases.enter("edges"):
        output = context.workspace.cache(output)
        # Without the pairs, so that those are passed over only once.
        rest = context.workspace.cache(output.select("infeasible", "graph", *tags).dropna("all"))
        episodes = unions.select_tag(rest, "infeasible").groupBy("episode")
        distinct = episodes.agg(F.max("after_repair").alias("after_repair"))
        found = frames.collect_each(
            infeasible=distinct.agg(F.count("*"), F.count_if("after_repair")),
            **{tag: unions.select_tag(rest, tag) for tag in ("graph", *tags)},
        )
    counted = counters.summed(GraphCounters, found["graph"])
    before, after = found["infeasible"][0]
    figures = GraphFigures(
        edges=counted.edges,
        repaired_edges=counted.repaired,
        feasible_before_repair=1 - before / trace.counts.episodes,
        feasible_after_repair=1 - after / trace.counts.episodes,
        shards=counted.shards,
    )
    return output, figures, found


def named_pairs(trace: Prepared, context: FitContext, output: DataFrame) -> DataFrame:
    """The output's pairs with their users' ids, which come back only here."""
    with context.phases.enter("edges"):
        pairs = unions.select_tag(output, "pairs")
        return context.workspace.cache(named(trace, pairs, "dst", "src"))


def edges_of(pairs: DataFrame) -> DataFrame:
    return pairs.where("edge").drop("edge")


def edges_by_number(output: DataFrame, score: Column) -> DataFrame:
    return edges_of(unions.select_tag(output, "pairs")).select("src", "dst", score.alias("score"))
