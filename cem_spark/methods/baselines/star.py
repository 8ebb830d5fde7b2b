"""Star: an edge from the author to every reposter, scored by how often it occurs."""

from collections.abc import Iterator

import pyarrow as pa

from cem_spark.methods.baselines.scoring import SCORED, as_edges, reposts_by_author, scored_edges
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, compute
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.shard import Shard
from cem_spark.trace.prepared import Prepared

CANDIDATES = CandidateFilter(latest=0)


def fit(trace: Prepared, context: FitContext) -> Fit:
    prefixes = planner.by_bucket(trace, CANDIDATES, context.settings.partitions)
    output, figures, _ = compute(trace, context, prefixes.apply(edges, SCORED))
    return Fit(edges=scored_edges(trace, context, output), figures=figures)


def edges(shard: Shard) -> Iterator[pa.Table]:
    return as_edges(shard, *reposts_by_author(shard))
