"""How many of a result's edges rest on reposts that a given trace has."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import numbers
from cem_spark.shards import planner
from cem_spark.shards.links import links_of
from cem_spark.shards.numbering import numbered
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Support:
    edges: int  # that were inferred from reposts
    supported: int  # src precedes dst, and at the time of the edge's first use if it states one


def support_for(trace: Prepared, edges: DataFrame) -> Support:
    """How many of a result's `edges`, with all their columns, rest on the trace's reposts."""
    inferred = edges.where("m > 0 and not known") if "known" in edges.columns else edges
    first_used = "unix_micros(first_used)" if "first_used" in edges.columns else "bigint(null)"
    dated = numbered(trace, inferred.selectExpr("src", "dst", f"{first_used} as first_used"))
    prefixes = planner.to_evaluate(trace)
    given = prefixes.with_shard(dated.select("src", "dst", "first_used"))
    return counters.total(Support, prefixes.apply(_count, counters.schema_of(Support), edges=given))


def _count(shard: Shard, edges: pa.Table) -> Iterator[pa.Table]:
    repost, edge, _ = links_of(shard, edges)
    undated, first_used = edges["first_used"].is_null(), edges["first_used"].fill_null(0)
    fits = numbers(undated)[edge] | (numbers(first_used)[edge] == shard.reposts.t[repost] // 1000)
    yield counters.as_table(Support(len(edges), len(np.unique(edge[fits]))))
