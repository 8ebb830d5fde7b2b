"""Any edge list, distributed, and its meeting with the shards of a trace."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession

from cem_spark.arrays import Array, encode, groups, positions, run_starts, stable_hash
from cem_spark.methods.job import Fit
from cem_spark.reading.canonical import EDGES
from cem_spark.reading.reader import read_edges
from cem_spark.settings import ReadOptions
from cem_spark.spark import parts
from cem_spark.trace import plan
from cem_spark.trace.links import Links, find_links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

T = TypeVar("T")


@dataclass
class Graph:
    """Tables of src, dst and score. They may hold repeats and loops until `distinct`."""

    tables: RDD[pa.Table]
    counts: Counter[str] = field(default_factory=Counter)
    pairs: "Graph | None" = None  # every scored pair, where a method gives more than its edges

    @staticmethod
    def read(spark: SparkSession, data: str | DataFrame, options: ReadOptions) -> "Graph":
        found = read_edges(spark, data, options)
        return Graph(found.batches.map(lambda batch: batch.rows), found.tally.counts)

    @staticmethod
    def of(fit: Fit) -> "Graph":
        pairs = None if fit.pairs is None else Graph(fit.outcomes.map(lambda o: _scored(o.pairs)))
        return Graph(fit.outcomes.map(lambda outcome: _scored(outcome.edges)), pairs=pairs)


def _scored(edges: pa.Table) -> pa.Table:
    scores = [edges[name] for name in ("q", "score") if name in edges.column_names]
    score = scores[0] if scores else pa.nulls(edges.num_rows, pa.float64())
    return pa.table([edges["src"], edges["dst"], score], schema=EDGES)


def distinct(tables: list[pa.Table]) -> pa.Table:
    """Without loops, and each edge once, at its highest score."""
    edges = parts.stack(tables, EDGES)
    edges = edges.filter(pc.not_equal(edges["src"], edges["dst"]))
    edges = edges.sort_by([("dst", "ascending"), ("src", "ascending"), ("score", "descending")])
    return edges.filter(run_starts(encode(edges["dst"])[0], encode(edges["src"])[0]))


def links_of(shard: Shard, edges: pa.Table) -> Links:
    """`Links.edge` counts rows of `edges`, whose users need not be in the trace."""
    src, dst = (positions(edges[end], shard.users["uid"]) for end in ("src", "dst"))
    known = ((src >= 0) & (dst >= 0)).nonzero()[0]
    links = find_links(shard, src[known], dst[known])
    return links._replace(edge=known[links.edge])


def with_shards(trace: Prepared, graphs: list[Graph | None], function: Callable[..., T]) -> RDD[T]:
    """Call `function(shard, *edge tables)`, each table holding the edges to that shard's users."""
    shard_of = trace.deal(View())
    shards = plan.make_shards(trace.parts, View(), shard_of)
    routed = [
        parts.route(graph.tables, shards.getNumPartitions(), _sender(slot, shard_of))
        for slot, graph in enumerate(graphs)
        if graph is not None
    ]
    present = [graph is not None for graph in graphs]

    def meet(shard: Shard, *messages: Any) -> T:
        tables = [
            distinct([table for _, (at, table) in messages if at == slot]) if given else None
            for slot, given in enumerate(present)
        ]
        return function(shard, *tables)

    return parts.beside(shards, routed, meet)


def _sender(slot: int, shard_of: Array) -> Callable[[pa.Table], Iterator[tuple[int, Any]]]:
    def send(edges: pa.Table) -> Iterator[tuple[int, Any]]:
        for shard, rows in groups(shard_of[stable_hash(edges["dst"]) % len(shard_of)]):
            yield shard, (slot, edges.take(rows))

    return send
