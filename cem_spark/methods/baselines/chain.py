"""Chain: an edge to each reposter from the latest strictly earlier participant.

Among tied participants that is the one whose id sorts last, so row order does not matter.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cem_spark.methods.baselines.scoring import SCORED, as_edges, scored_edges
from cem_spark.methods.fit import Fit, compute
from cem_spark.methods.job import Job
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard
from cem_spark.trace.views import View

VIEW = View(latest=1)


def fit(trace: Prepared, job: Job) -> Fit:
    prefixes = trace.by_bucket(VIEW, job.settings.partitions)
    outcomes, figures = compute(trace, job, prefixes.apply(edges, SCORED))
    return Fit(edges=scored_edges(outcomes).drop("score"), figures=figures)


def edges(shard: Shard) -> Iterator[pa.Table]:
    reposts = shard.reposts
    latest = np.where(reposts.high > reposts.low, reposts.high - 1, reposts.author)
    return as_edges(shard, *shard.counted_pairs(shard.member[latest], reposts.follower))
