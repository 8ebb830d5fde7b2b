"""Which participants of an episode a method needs as the candidate sources of each repost."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, latest, numbers, offsets_of


class Record(Enum):
    """What becomes of recorded parents."""

    IGNORED = auto()
    NOTED = auto()  # each travels with its repost, whose other sources are as the clocks say
    ENFORCED = auto()  # and a parent's own sources end before its earliest recorded descendant


class Narrowing(NamedTuple):
    """What a method could never choose, and so need not receive. Both are by row."""

    may_be_source: Array
    needs_only_author: Array


@dataclass(frozen=True)
class CandidateFilter:
    """By default, a repost's candidates are all who precede it."""

    latest: int | None = None  # only the author and this many of the latest
    narrow: Callable[[pa.Table], Narrowing] | None = None
    whole_episodes: bool = False  # later participants too, and authors count as reposting
    share: float = 1.0  # only the followers whose hash falls in this share
    record: Record = Record.IGNORED


ALL_PREDECESSORS = CandidateFilter()
WHOLE_EPISODES = CandidateFilter(whole_episodes=True)
TO_EVALUATE = CandidateFilter(record=Record.NOTED)


class Reposts(NamedTuple):
    """One entry per repost. Its sources are member[author] and member[low:high]."""

    follower: Array
    author: Array
    low: Array
    high: Array
    end: Array  # of the episode if the filter gives all of it, else `high`
    before: Array  # how many sources it has, including those that cannot be chosen
    t: Array
    size: Array  # the reposts of its episode
    order: Array  # a hash of the episode, to sort reposts alike under any partitioning
    row: Array  # in the episodes
    episode: Array  # the author's row
    parent: Array  # the place of its recorded parent, or -1
    voted: Array  # or of the parent that its recorded neighbours mostly have, or -1
    vote: Array  # their share

    def take(self, chosen: Array) -> "Reposts":
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen  # found only once
        return Reposts(*(column.take(places) for column in self))


def select(episodes: pa.Table, candidate_filter: CandidateFilter) -> tuple[Array, Reposts]:
    """The rows that serve as sources, and the reposts with their places among them.

    Here a repost's `follower` is its position in `episodes`.
    """
    before = numbers(episodes["before"])
    is_author, count = before == 0, len(episodes)
    author = latest(is_author)
    low, high = author + 1, author + np.maximum(before, 1)
    is_source = np.ones(count, bool)
    if candidate_filter.latest is not None:
        low = np.maximum(low, high - min(candidate_filter.latest, count))
        before = np.minimum(before, min(candidate_filter.latest, count) + 1)
    if candidate_filter.narrow is not None:
        narrowing = candidate_filter.narrow(episodes)
        high = np.where(narrowing.needs_only_author, low, high)
        if candidate_filter.latest is None:  # else the latest would no longer be adjacent
            is_source = narrowing.may_be_source

    row = numbers(episodes["row"])
    parent, voted, vote = np.full(count, -1), np.full(count, -1), np.zeros(count)
    if candidate_filter.record is not Record.IGNORED and "parent" in episodes.column_names:
        parent = _positions(numbers(episodes["parent"]), row)
        is_source[parent[parent >= 0]] = True
    if candidate_filter.record is Record.ENFORCED and "parent" in episodes.column_names:
        if candidate_filter.narrow is None:
            voted, vote = _positions(numbers(episodes["voted"]), row), numbers(episodes["vote"])
        earliest = numbers(episodes["earliest"])
        high = np.maximum(np.minimum(high, author + earliest), low)
        before = np.minimum(before, earliest if candidate_filter.latest is None else 1 + high - low)

    wanted, end = np.ones(count, bool), high
    if candidate_filter.share < 1:
        wanted = numbers(episodes["hash"]) / 2**31 <= candidate_filter.share
    if candidate_filter.whole_episodes:
        end = np.searchsorted(author, author, side="right")
    else:
        wanted &= ~is_author
    place = np.append(offsets_of(is_source), -1)  # so that -1 stays -1
    reposts = Reposts(
        follower=np.arange(count),
        author=place[author],
        low=place[low],
        high=place[high],
        end=place[end],
        before=before,
        t=numbers(episodes["t"]),
        size=np.bincount(author)[author] - 1,
        order=numbers(episodes["order"]),
        row=row,
        episode=row[author],
        parent=place[parent],
        voted=place[voted],
        vote=vote,
    )
    return np.flatnonzero(is_source), reposts.take(wanted)


def _positions(rows: Array, own: Array) -> Array:
    """The position of each of `rows`, which is in the same episode as its `own` row, or -1."""
    return np.where(rows < 0, -1, np.arange(len(own)) + rows - own)
