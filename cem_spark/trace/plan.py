"""Estimate the work, refuse what is hopeless, and deal the followers out to shards."""

import heapq
from collections import Counter
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np
import pyarrow as pa
from pyspark import RDD

from cem_spark.arrays import Array, numbers, stable_hash, sum_by
from cem_spark.errors import InputError
from cem_spark.spark import parts
from cem_spark.trace.episodes import Episodes
from cem_spark.trace.prepare import ROWS_PER_PARTITION, partition_count
from cem_spark.trace.shard import ROW_BITS, Shard, View, assemble, select, split

BUCKETS = 1 << 15
# Every shard receives its own copy of an episode, so shards are as large as memory allows.
WORK_PER_SHARD = 150e6
# In units of one candidate pair. The LP grows with the square of a follower's reposts.
LOAD_PER_REPOST, LOAD_PER_PAIR_OF_REPOSTS = 60, 2
WORST = 3


@dataclass
class Survey:
    """Sums over the trace, of a fixed size."""

    counts: Counter[str]
    load: Array  # by bucket of followers
    worst: list[tuple[int, str]]  # the episodes with the most work
    first: int
    last: int
    largest: int
    checksum: int  # of the episodes, whatever their order

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.counts + other.counts,
            self.load + other.load,
            heapq.nlargest(WORST, self.worst + other.worst),
            min(self.first, other.first),
            max(self.last, other.last),
            max(self.largest, other.largest),
            (self.checksum + other.checksum) % 2**64,
        )


def _work(episodes: Episodes, view: View) -> tuple[Array, Array, Array]:
    """Each repost's row, its candidates to visit, and all its predecessors."""
    _, reposts = select(episodes, view)
    return reposts.row & (2**ROW_BITS - 1), 1 + reposts.high - reposts.low, reposts.before


def _survey(view: View, episodes: Episodes) -> Survey:
    rows, work, before = _work(episodes, view)
    load = np.full(len(rows), LOAD_PER_REPOST)
    if view.thin or view.latest:  # the views that methods scan pair by pair
        load += work + LOAD_PER_PAIR_OF_REPOSTS * episodes.of_user("reposts")[rows]
    by_episode = sum_by(episodes.author[rows], work, episodes.table.num_rows)
    heaviest = np.argsort(by_episode)[-WORST:]
    names = episodes.table["episode"].take(heaviest).to_pylist()
    t = numbers(episodes.table["t"])
    return Survey(
        episodes.counts + Counter(work=int(work.sum()), ordered_pairs=int(before.sum())),
        sum_by(episodes.of_user("key")[rows] % BUCKETS, load, BUCKETS),
        [(int(w), name) for w, name in zip(by_episode[heaviest], names, strict=True) if w],
        int(t.min(initial=np.iinfo(np.int64).max)),
        int(t.max(initial=np.iinfo(np.int64).min)),
        int(np.bincount(episodes.author).max(initial=0)),
        _checksum(episodes),
    )


def _checksum(episodes: Episodes) -> int:
    ids = (stable_hash(episodes.table[name]) for name in ("episode", "pid"))
    mixed = np.zeros(episodes.table.num_rows, np.uint64)
    for column in (*ids, episodes.of_user("key"), numbers(episodes.table["t"]), episodes.before):
        mixed = (mixed ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(31)
    return int(mixed.sum())


def survey(episodes: RDD[Episodes], view: View) -> Survey:
    surveys = episodes.map(partial(_survey, view))
    return surveys.treeReduce(add) if episodes.getNumPartitions() > 64 else surveys.reduce(add)


def check_work(episodes: RDD[Episodes], view: View, found: Survey, limit: float) -> None:
    work = found.counts["work"]
    if work <= limit:
        return

    def by_user(part: Episodes) -> pa.Table:
        rows, visits, _ = _work(part, view)
        total = sum_by(part.user[rows], visits, part.users.num_rows)
        return pa.table({"uid": part.users["uid"], "work": total})

    def heaviest(
        part: Episodes, answers: list[tuple[Array, dict[str, Array]]]
    ) -> list[tuple[int, str]]:
        total = parts.totals(answers, "work") * parts.totals(answers, "first")
        return [(int(total[i]), part.users["uid"][i].as_py()) for i in np.argsort(total)[-WORST:]]

    users = parts.receive(episodes, parts.totals_by_user(episodes, by_user), heaviest)
    busiest = heapq.nlargest(WORST, users.flatMap(list).collect())

    def listed(worst: list[tuple[int, str]]) -> str:
        return ", ".join(f"{name!r} ({share / work:.1%})" for share, name in worst if share)

    raise InputError(
        f"This trace has {work:,} candidate pairs to visit, over the limit of {limit:,.0f}. "
        f"The heaviest episodes are {listed(heapq.nlargest(WORST, found.worst))}; the heaviest "
        f"users are {listed(busiest)}. Leave those out, raise --max-work, "
        "or approximate with --max-predecessors 100, which still explains every repost."
    )


def deal(found: Survey, cores: int, count: int | None = None) -> Array:
    """Each bucket's shard: the heaviest bucket first, to the lightest shard so far."""
    # Memory follows the pairs and the reposts; the LP's share of the load is only time.
    pairs = min(found.load.sum(), found.counts["work"])
    needed = max(pairs / WORK_PER_SHARD, found.counts["reposts"] / ROWS_PER_PARTITION)
    count = count or min(partition_count(cores, needed), BUCKETS)
    shards = [(0, shard) for shard in range(count)]
    shard_of = np.empty(BUCKETS, np.uint16)
    order = np.argsort(-found.load, kind="stable")
    for bucket, load in zip(order.tolist(), found.load[order].tolist(), strict=True):
        total, shard_of[bucket] = shards[0]
        heapq.heapreplace(shards, (total + load + 1, shards[0][1]))
    return shard_of


def make_shards(episodes: RDD[Episodes], view: View, shard_of: Array) -> RDD[Shard]:
    routed = parts.route(episodes, int(shard_of.max()) + 1, lambda e: split(e, view, shard_of))
    return parts.gather(routed, assemble)
