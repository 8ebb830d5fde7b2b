"""What the baselines share. They are never repaired: their feasibility is a finding."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array
from cem_spark.constraints.pairs import pair_keys
from cem_spark.methods.fit import Fit, conclude, edges_of, outcome, outcome_schema
from cem_spark.spark import frames
from cem_spark.spark.job import Job
from cem_spark.trace.links import find_links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

SCORED = outcome_schema(("score", pa.float64()))


def counted_pairs(shard: Shard, source: Array) -> tuple[Array, Array, Array]:
    """The distinct (src, dst) among one source per repost, and how many reposts each has."""
    keys, count = np.unique(pair_keys(shard, source, shard.reposts.follower), return_counts=True)
    dst, src = np.divmod(keys, max(shard.users.num_rows, 1))
    return src, dst, count


def scored(shard: Shard, src: Array, dst: Array, score: Array, **counts: int) -> Iterator[pa.Table]:
    every = np.ones(len(src), bool)
    pairs = {"src": src, "dst": dst, "score": score, "edge": every, "repaired": ~every}
    return outcome(SCORED, shard, pairs, find_links(shard, src, dst), **counts)


def as_fit(trace: Prepared, job: Job, outcomes: DataFrame) -> tuple[Fit, Counter[str]]:
    outcomes, summary, counts = conclude(trace, job, outcomes)
    edges = edges_of(frames.output(outcomes, "pairs")).drop("repaired")
    return Fit(edges, {**summary, "iterations": 0, "converged": True}), counts
