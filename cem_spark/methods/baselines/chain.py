"""Chain: an edge to each reposter from the latest strictly earlier participant.

Among tied participants that is the one whose id sorts last, so row order does not matter.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cem_spark.methods.baselines.scoring import SCORED, as_edges, scored_edges
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, compute
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.shard import Shard
from cem_spark.trace.prepared import Prepared

CANDIDATES = CandidateFilter(latest=1)


def fit(trace: Prepared, context: FitContext) -> Fit:
    prefixes = planner.by_bucket(trace, CANDIDATES, context.settings.partitions)
    output, figures, _ = compute(trace, context, prefixes.apply(edges, SCORED))
    return Fit(edges=scored_edges(trace, context, output).drop("score"), figures=figures)


def edges(shard: Shard) -> Iterator[pa.Table]:
    reposts = shard.reposts
    latest = np.where(reposts.high > reposts.low, reposts.high - 1, reposts.author)
    return as_edges(shard, *shard.counted_pairs(shard.member[latest], reposts.follower))
