"""Chain: an edge to each reposter from the latest strictly earlier participant.

Among tied participants that is the one whose id sorts last, so row order does not matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cem_spark.methods.baseline import SCORED, as_fit, counted_pairs, scored
from cem_spark.methods.fit import Fit
from cem_spark.spark.job import Job
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

VIEW = View(latest=1)


def fit(trace: Prepared, job: Job) -> Fit:
    found, _ = as_fit(
        trace, job, trace.by_bucket(VIEW, job.settings.partitions).apply(edges, SCORED)
    )
    return replace(found, edges=found.edges.drop("score"))


def edges(shard: Shard) -> Iterator[pa.Table]:
    reposts = shard.reposts
    place = np.where(reposts.high > reposts.low, reposts.high - 1, reposts.author)
    return scored(shard, *counted_pairs(shard, shard.member[place]))
