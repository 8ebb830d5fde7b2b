"""Whether a trace holds a graph at all: do users come back to the same sources?

Two reposts of one user *share* a source who is, in both, the author or one of the latest
predecessors. Lift is how many they share, over how many they would if the reposts were dealt to the
users at random. That mean over all shuffles has a closed form, so none is made.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F
from scipy.special import gammainc

from cem_spark.arrays import numbers, sum_by
from cem_spark.methods.cem.pairs import active_pairs
from cem_spark.spark import counters, frames
from cem_spark.trace import planner
from cem_spark.trace.candidates import CandidateFilter, select
from cem_spark.trace.episodes import unnested
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

SOURCES = CandidateFilter(latest=5)
LEAST_LIFT, LUCK = 1.1, 1e-3  # habit needs this lift, and luck to give so much this rarely
# Short of that, it is chance only if the lift is near 1 and rests on enough shared sources.
NEAR_ONE, FEWEST_EXPECTED = 1.4, 30
MOST_ALIKE = 0.7  # where any two reposts share this many sources, there is no room for a lift
UNIT = 2**16  # sums are of integers, so that their order cannot matter
HABIT, CHANCE, TOO_FEW = "habit", "chance", "too_few"

# For each user, the reposts that they are a source of; and the sum of its squares by episode.
_AS_SOURCE = pa.schema([("user", pa.int32()), ("reposts", pa.int64()), ("squares", pa.int64())])


@dataclass(frozen=True)
class _Counters:
    """A user's pairs of reposts weigh 1 / (reposts - 1), so that no bot outweighs the others."""

    pairs: int  # in multiples of 1 / UNIT
    shared: int


@dataclass(frozen=True)
class Chance:
    verdict: str
    lift: float | None  # None if no two reposts could share a source
    shared: float
    expected: float

    @property
    def warnings(self) -> list[str]:
        if self.verdict != CHANCE:
            return []
        return [
            f"These reposts look like chance: users return to the same sources {self.lift:.2f} "
            "times as often as in a shuffled copy. Draw no conclusion from this graph. Check that "
            "uid is the user who reposted, or collect a longer trace."
        ]


def against_chance(trace: Prepared) -> Chance:
    shards = planner.by_bucket(trace, SOURCES)
    counted = counters.total(_Counters, shards.apply(_shared, counters.schema_of(_Counters)))
    by_chance = _shared_by_any_two(trace) if counted.pairs else 0.0
    shared, expected = counted.shared / UNIT, counted.pairs / UNIT * by_chance
    lift = shared / expected if expected else None
    return Chance(verdict_on(shared, expected, by_chance), lift, shared, expected)


def verdict_on(shared: float, expected: float, by_chance: float) -> str:
    """`by_chance` is the mean number of sources that any two reposts share."""
    if expected and shared >= LEAST_LIFT * expected and gammainc(shared, expected) < LUCK:
        return HABIT
    could_tell = expected >= FEWEST_EXPECTED and by_chance < MOST_ALIKE
    return CHANCE if could_tell and shared < NEAR_ONE * expected else TOO_FEW


def _shared(shard: Shard) -> Iterator[pa.Table]:
    reposts = np.bincount(shard.reposts.follower, minlength=shard.user_count)
    shared = np.zeros(shard.user_count, np.int64)
    for pairs in active_pairs(shard):
        m = numbers(pairs["m"])
        np.add.at(shared, numbers(pairs["dst"]), m * (m - 1) // 2)
    repeats = reposts > 1
    yield counters.as_table(
        _Counters(
            pairs=int(reposts[repeats].sum()) * UNIT // 2,
            shared=int((shared[repeats] * UNIT // (reposts[repeats] - 1)).sum()),
        )
    )


def _shared_by_any_two(trace: Prepared) -> float:
    """The mean number of sources that two reposts of different posts have in common."""
    episodes = planner.episodes(trace).drop("episode")
    by_user = frames.map_arrow(episodes, _as_source, _AS_SOURCE).groupBy("user")
    in_common = by_user.agg(F.expr("sum(reposts) * sum(reposts) - sum(squares) as pairs"))
    (common,) = in_common.agg(F.sum("pairs")).collect()[0]
    (within_episodes,) = trace.kept.agg(F.expr("sum(size * size)")).collect()[0]
    return float(common / max(trace.counts.reposts**2 - within_episodes, 1))


def _as_source(batches: frames.Batches) -> Iterator[pa.Table]:
    for episodes in map(unnested, frames.batched(batches)):
        _, reposts = select(episodes, SOURCES)
        rows = len(episodes)
        steps = np.bincount(reposts.low, minlength=rows + 1)
        steps -= np.bincount(reposts.high, minlength=rows + 1)
        served = np.cumsum(steps)[:rows] + np.bincount(reposts.author, minlength=rows)
        users, user = np.unique(numbers(episodes["user"]), return_inverse=True)
        sums = (sum_by(user, values, len(users)) for values in (served, served**2))
        yield pa.table([users, *sums], _AS_SOURCE.names)
