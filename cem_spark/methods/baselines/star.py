"""Star: an edge from the author to every reposter, scored by how often it occurs."""

from collections.abc import Iterator

import pyarrow as pa

from cem_spark.methods.baselines.scoring import SCORED, as_edges, reposts_by_author, scored_edges
from cem_spark.methods.fit import Fit, compute
from cem_spark.methods.job import Job
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard
from cem_spark.trace.views import View

VIEW = View(latest=0)


def fit(trace: Prepared, job: Job) -> Fit:
    prefixes = trace.by_bucket(VIEW, job.settings.partitions)
    outcomes, figures = compute(trace, job, prefixes.apply(edges, SCORED))
    return Fit(edges=scored_edges(outcomes), figures=figures)


def edges(shard: Shard) -> Iterator[pa.Table]:
    return as_edges(shard, *reposts_by_author(shard))
