"""Whether a trace holds a graph at all: do users come back to the same sources?

Two reposts of one user *share* a source who is, in both, the author or one of the latest
predecessors. Lift is how many they share, over how many they would if the reposts were dealt to the
users at random. That mean over all shuffles has a closed form, so none is made.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import gammainc

from cem_spark.arrays import (
    Array,
    encode,
    flat,
    nested,
    numbers,
    offsets_of,
    owners,
    ranges,
    sum_by,
)
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter, select
from cem_spark.spark import frames
from cem_spark.trace.episodes import unnested
from cem_spark.trace.prepared import Prepared

SOURCES = CandidateFilter(latest=5)
# The driver gets all reposts of a sample of the followers, about this many in all. Of a bot it
# gets only some, or one user could fill the sample.
SAMPLED_REPOSTS, MOST_OF_ONE_USER = 300_000, 1000
LEAST_LIFT, LUCK = 1.1, 1e-3  # habit needs this lift, and luck to give so much this rarely
# Short of that, it is chance only if the lift is near 1 and rests on enough shared sources.
NEAR_ONE, FEWEST_EXPECTED = 1.4, 30
MOST_ALIKE = 0.7  # where any two reposts share this many sources, there is no room for a lift
HABIT, CHANCE, TOO_FEW = "habit", "chance", "too_few"
_SAMPLE = pa.schema(
    [("follower", pa.int32()), ("episode", pa.int64()), ("sources", pa.list_(pa.int32()))]
)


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

    def noted_in(self, summary: dict[str, Any]) -> dict[str, Any]:
        warnings = dict.fromkeys([*summary.get("warnings", []), *self.warnings])
        return {
            **summary,
            "chance": asdict(self),
            **({"warnings": [*warnings]} if warnings else {}),
        }


def against_chance(trace: Prepared) -> Chance:
    """How often users return to the same sources, against chance. It runs one job."""
    kernel = partial(_sampled, SAMPLED_REPOSTS / trace.counts.reposts)
    episodes = planner.episodes(trace).drop("episode")
    sample = frames.to_table(frames.map_arrow(episodes, kernel, _SAMPLE), _SAMPLE)
    follower, episode = (_codes(numbers(sample[name])) for name in ("follower", "episode"))
    bounds, sources = flat(sample["sources"])
    repost, source = owners(bounds), encode(sources)[0]

    # A user's pairs of reposts weigh 1 / (reposts - 1), so that no bot outweighs the others.
    reposts = np.bincount(follower)
    repeats = reposts > 1
    in_common = _pairs_with_a_source(follower[repost], source, len(reposts))
    shared = float((in_common[repeats] / (reposts[repeats] - 1)).sum())

    # The mean number of sources that two reposts of different posts have in common.
    everywhere = _pairs(np.bincount(source)).sum()
    within_posts = _pairs_with_a_source(episode[repost], source, len(sample)).sum()
    of_different_posts = _pairs(np.array(len(sample))) - _pairs(np.bincount(episode)).sum()
    by_chance = float((everywhere - within_posts) / max(int(of_different_posts), 1))

    expected = int(reposts[repeats].sum()) / 2 * by_chance
    lift = shared / expected if expected else None
    return Chance(verdict_on(shared, expected, by_chance), lift, shared, expected)


def verdict_on(shared: float, expected: float, by_chance: float) -> str:
    """Whether the reposts show habit. Any two share `by_chance` sources on average."""
    if expected and shared >= LEAST_LIFT * expected and gammainc(shared, expected) < LUCK:
        return HABIT
    could_tell = expected >= FEWEST_EXPECTED and by_chance < MOST_ALIKE
    return CHANCE if could_tell and shared < NEAR_ONE * expected else TOO_FEW


def _codes(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def _pairs(counts: Array) -> Array:
    return counts * (counts - 1) // 2


def _pairs_with_a_source(group: Array, source: Array, groups: int) -> Array:
    """By group, the sources that its pairs of reposts share. Both are by repost and source."""
    keys, counts = np.unique(group << 32 | source, return_counts=True)
    return sum_by(keys >> 32, _pairs(counts), groups)


def _sampled(share: float, batches: frames.Batches) -> Iterator[pa.Table]:
    for episodes in map(unnested, frames.batched(batches)):
        user, total, order = (numbers(episodes[name]) for name in ("user", "reposts", "order"))
        chosen = (_draw(user) < share) & (_draw(order ^ user) * total < MOST_OF_ONE_USER)
        _, reposts = select(episodes, SOURCES)
        reposts = reposts.take(chosen[reposts.follower])
        low = reposts.low - 1  # one place more, for the author
        bounds, places = offsets_of(reposts.high - low), ranges(low, reposts.high)
        places[bounds[:-1]] = reposts.author
        columns = [user[reposts.follower], reposts.order, nested(bounds, user[places])]
        yield pa.table(columns, _SAMPLE.names)


def _draw(keys: Array) -> Array:
    """For each key a number from 0 to 1, evenly spread and the same in every run."""
    return keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) / 2.0**64
