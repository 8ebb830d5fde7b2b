"""The cost estimate: how many candidate pairs a fit must visit, and whose they are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, numbers, sum_by, sums_by
from cem_spark.settings import TALLEST_EXACT
from cem_spark.shards.candidates import CandidateFilter, Reposts, select
from cem_spark.shards.prefixes import BUCKETS
from cem_spark.spark import frames
from cem_spark.trace.episodes import unnested

# In units of one candidate pair. A follower's LP grows faster than their reposts, until their
# block is so tall that it is approximated.
LOAD_PER_REPOST, LOAD_PER_PAIR_OF_REPOSTS = 60, 2
_SUMS = ("work", "work_by_clocks", "ordered_pairs", "cubes", "load")
WORK = pa.schema([(name, pa.int64()) for name in ("key", *_SUMS)])
Key = Callable[[Reposts, Array], Array]  # of each repost, given its follower's number too


@dataclass(frozen=True)
class CostEstimate:
    work: int  # candidate pairs to visit; a repost with a recorded parent has just that one
    work_by_clocks: int  # likewise, if recorded parents are ignored
    ordered_pairs: int
    cubes: int  # of each follower's reposts, up to the tallest block that the LP solves
    load: Array  # by bucket of followers


def estimate(episodes: DataFrame, candidate_filter: CandidateFilter) -> CostEstimate:
    by_bucket = work_by(episodes, candidate_filter, lambda reposts, user: user % BUCKETS)
    found = frames.to_table(by_bucket, WORK)
    sums = {name: sum(found[name].to_pylist()) for name in _SUMS if name != "load"}
    load = sum_by(numbers(found["key"]), numbers(found["load"]), BUCKETS)
    return CostEstimate(**sums, load=load)


def work_by(episodes: DataFrame, candidate_filter: CandidateFilter, key: Key) -> DataFrame:
    """The work and the load, summed over the reposts of each key."""

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches):
            yield sums_by(_terms(unnested(table), candidate_filter, key), "key")

    parts = frames.map_arrow(episodes.drop("episode"), kernel, WORK)
    return parts.groupBy("key").agg(*(F.sum(name).alias(name) for name in _SUMS))


def _terms(episodes: pa.Table, candidate_filter: CandidateFilter, key: Key) -> pa.Table:
    _, reposts = select(episodes, candidate_filter)
    user, rivals = (numbers(episodes[name])[reposts.follower] for name in ("user", "reposts"))
    by_clocks = 1 + reposts.high - reposts.low
    work = np.where(reposts.parent >= 0, 1, by_clocks)
    height = np.minimum(rivals, TALLEST_EXACT).astype(np.int64)
    cubes = height**3 // rivals.clip(1)  # each repost's share
    load = LOAD_PER_REPOST + work + LOAD_PER_PAIR_OF_REPOSTS * height
    return pa.table([key(reposts, user), work, by_clocks, reposts.before, cubes, load], WORK.names)
