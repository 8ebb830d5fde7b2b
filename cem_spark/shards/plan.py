"""How many shards a trace gets, and which followers go to which shard."""

import heapq

import numpy as np

from cem_spark.arrays import Array
from cem_spark.shards.prefixes import BUCKETS
from cem_spark.spark import frames
from cem_spark.spark.capacity import ELASTIC_CORES, Capacity
from cem_spark.trace.partitioning import cores_for

# Every shard receives its own copy of an episode. So past a few waves of tasks, shards grow in
# size rather than in number, as far as a worker's memory allows.
REPOSTS_PER_SHARD, FEW_WAVES, MOST_REPOSTS_PER_SHARD = 1_250_000, 4, 6_400_000
WORK_PER_SHARD = 150e6  # only where every pair is listed
# The default of --max-work. An ordinary trace has a few hundred candidate pairs a row.
WORK_PER_CORE, WORK_PER_ROW = 2.5e9, 2000


def work_limit(capacity: Capacity, rows: int) -> float:
    """The default of --max-work. It is to stop quadratic traces, so it follows the trace's size."""
    cores = max(ELASTIC_CORES, cores_for(rows))
    if capacity.bounded:
        cores = min(cores, max(capacity.cores, 2))
    return max(WORK_PER_CORE * cores, float(WORK_PER_ROW * rows))


def shard_count(cores: int, reposts: float, listed_pairs: int = 0) -> int:
    wanted = min(reposts / REPOSTS_PER_SHARD, FEW_WAVES * cores)
    needed = max(wanted, reposts / MOST_REPOSTS_PER_SHARD, listed_pairs / WORK_PER_SHARD)
    return min(frames.waves(cores, needed), BUCKETS)


def assign(load: Array, count: int) -> Array:
    """Each bucket's shard: the heaviest bucket first, to the lightest shard so far."""
    shards = [(0, shard) for shard in range(count)]
    shard_of = np.empty(BUCKETS, np.uint16)
    order = np.argsort(-load, kind="stable")
    for bucket, weight in zip(order.tolist(), load[order].tolist(), strict=True):
        total, shard_of[bucket] = shards[0]
        heapq.heapreplace(shards, (total + weight + 1, shards[0][1]))
    return shard_of
