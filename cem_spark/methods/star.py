"""Star: an edge from the author to every reposter, scored by how often it occurs."""

from collections.abc import Iterator

import pyarrow as pa

from cem_spark.methods.baseline import SCORED, as_fit, counted_pairs, scored
from cem_spark.methods.fit import Fit
from cem_spark.spark.job import Job
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

VIEW = View(latest=0)


def fit(trace: Prepared, job: Job) -> Fit:
    return as_fit(trace, job, trace.by_bucket(VIEW, job.settings.partitions).apply(edges, SCORED))[
        0
    ]


def edges(shard: Shard) -> Iterator[pa.Table]:
    return scored(shard, *counted_pairs(shard, shard.member[shard.reposts.author]))
