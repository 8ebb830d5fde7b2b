"""Estimate the work, refuse what is hopeless, and deal the followers out to shards."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, latest, numbers, sum_by
from cem_spark.errors import InputError
from cem_spark.spark import frames
from cem_spark.spark.capacity import Capacity
from cem_spark.trace.episodes import whole_episodes
from cem_spark.trace.sharding import BUCKETS, kernel_input
from cem_spark.trace.views import View, select

ROWS_PER_PARTITION = 250_000  # few enough to sort within the processor's cache
# Every shard receives its own copy of an episode. So past a few waves of tasks, shards grow in
# size rather than in number, as far as a worker's memory allows.
REPOSTS_PER_SHARD, FEW_WAVES, MOST_REPOSTS_PER_SHARD = 1_250_000, 4, 6_400_000
# For `cem` the copies soon cost more than a further core gains, so a shard has this much at least.
FEWEST_REPOSTS_PER_SHARD, LEAST_WORK_PER_SHARD = 300_000, 120e6
WORK_PER_SHARD = 150e6  # only where every pair is listed
FEW_CORES, FEWEST_ROWS_PER_CORE = 8, 25_000
# The default of --max-work, and the cores that it assumes where the settings give no bound.
WORK_PER_CORE, UNBOUNDED_CORES = 2.5e9, 1024
# In units of one candidate pair. The LP grows with the square of a follower's reposts.
LOAD_PER_REPOST, LOAD_PER_PAIR_OF_REPOSTS = 60, 2
WORST = 3
SUMS = ("work", "load", "ordered_pairs")


@dataclass
class Survey:
    work: int  # candidate pairs to visit
    ordered_pairs: int
    load: Array  # by bucket of followers


def _terms(episodes: pa.Table, view: View, key: str) -> pa.Table:
    """Each row's `key`, and its part of the SUMS."""
    _, reposts = select(episodes, view)
    work, load, ordered = np.zeros((3, len(episodes)), np.int64)
    rows, before = reposts.follower, numbers(episodes["before"])
    work[rows], ordered[rows] = 1 + reposts.high - reposts.low, reposts.before
    rivals = numbers(episodes["reposts"])[rows]
    load[rows] = LOAD_PER_REPOST + work[rows] + LOAD_PER_PAIR_OF_REPOSTS * rivals

    named = episodes[key].take(latest(before == 0)) if key == "episode" else episodes[key]
    return pa.table([named, work, load, ordered], [key, *SUMS])


def _sums_by(episodes: DataFrame, view: View, key: pa.Field) -> tuple[DataFrame, pa.Schema]:
    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in whole_episodes(batches):
            sums = _terms(table, view, key.name).group_by(key.name, use_threads=False)
            found = sums.aggregate([(name, "sum") for name in SUMS])
            yield found.rename_columns([name.removesuffix("_sum") for name in found.column_names])

    schema = pa.schema([key, *((name, pa.int64()) for name in SUMS)])
    sums = frames.map_arrow(kernel_input(episodes), kernel, schema).groupBy(key.name)
    return sums.agg(*(F.sum(name).alias(name) for name in SUMS)), schema


def survey(episodes: DataFrame, view: View) -> Survey:
    found = frames.to_table(*_sums_by(episodes, view, pa.field("bucket", pa.int32())))
    total = {name: sum(found[name].to_pylist()) for name in SUMS}
    return Survey(
        total["work"],
        total["ordered_pairs"],
        sum_by(numbers(found["bucket"]), numbers(found["load"]), BUCKETS),
    )


def check_work(episodes: DataFrame, view: View, work: int, limit: float) -> None:
    def heaviest(key: str) -> str:
        sums = _sums_by(episodes, view, pa.field(key, pa.string()))[0].where("work > 0")
        worst = sums.sort(F.desc("work"), F.desc(key)).take(WORST)
        return ", ".join(f"{row[key]!r} ({row['work'] / work:.1%})" for row in worst)

    if work > limit:
        raise InputError(
            f"This trace has {work:,} candidate pairs to visit, over the limit of {limit:,.0f}. "
            f"The heaviest episodes are {heaviest('episode')}; the heaviest users are "
            f"{heaviest('uid')}. Leave those out, raise --max-work, "
            "or approximate with --max-predecessors 100, which still explains every repost."
        )


def work_limit(capacity: Capacity) -> float:
    return WORK_PER_CORE * (max(capacity.cores, 2) if capacity.bounded else UNBOUNDED_CORES)


def useful_cores(capacity: Capacity, rows: int) -> int:
    """A small trace would only be slowed by a task for each core of a large cluster."""
    return min(capacity.cores, max(FEW_CORES, rows // FEWEST_ROWS_PER_CORE))


def cores_for_pruning(cores: int, reposts: int, work: int) -> int:
    worth = max(reposts / FEWEST_REPOSTS_PER_SHARD, work / LEAST_WORK_PER_SHARD)
    return min(cores, max(FEW_CORES, int(worth)))


def partition_count(capacity: Capacity, rows: int) -> int:
    return frames.waves(useful_cores(capacity, rows), rows / ROWS_PER_PARTITION)


def shard_count(cores: int, reposts: float, listed_pairs: int = 0) -> int:
    wanted = min(reposts / REPOSTS_PER_SHARD, FEW_WAVES * cores)
    needed = max(wanted, reposts / MOST_REPOSTS_PER_SHARD, listed_pairs / WORK_PER_SHARD)
    return min(frames.waves(cores, needed), BUCKETS)


def deal(load: Array, count: int) -> Array:
    """Each bucket's shard: the heaviest bucket first, to the lightest shard so far."""
    shards = [(0, shard) for shard in range(count)]
    shard_of = np.empty(BUCKETS, np.uint16)
    order = np.argsort(-load, kind="stable")
    for bucket, weight in zip(order.tolist(), load[order].tolist(), strict=True):
        total, shard_of[bucket] = shards[0]
        heapq.heapreplace(shards, (total + weight + 1, shards[0][1]))
    return shard_of
