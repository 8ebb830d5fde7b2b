"""Which participants of an episode a method needs as the sources of each repost."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, latest, numbers, offsets_of, stable_hash


class Sources(Enum):
    PREDECESSORS = auto()
    CHOOSABLE = auto()  # the predecessors that Constrained-EM could ever choose
    WHOLE_EPISODE = auto()  # later participants too, and authors count as reposting


class Record(Enum):
    """What becomes of recorded parents."""

    IGNORED = auto()
    NOTED = auto()  # each travels with its repost, whose other sources are as the clocks say
    OBEYED = auto()  # and a parent's own sources end before its earliest recorded descendant


@dataclass(frozen=True)
class View:
    sources: Sources = Sources.PREDECESSORS
    latest: int | None = None  # only the author and this many of the latest
    share: float = 1.0  # only the followers whose hash falls in this share
    record: Record = Record.IGNORED


ALL_PREDECESSORS = View(Sources.PREDECESSORS)
CHOOSABLE = View(Sources.CHOOSABLE)
WHOLE_EPISODES = View(Sources.WHOLE_EPISODE)
TO_JUDGE = View(Sources.PREDECESSORS, record=Record.NOTED)


class Reposts(NamedTuple):
    """One entry per repost. Its sources are member[author] and member[low:high]."""

    follower: Array
    author: Array
    low: Array
    high: Array
    end: Array  # of the episode if the view has all of it, else `high`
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


def select(episodes: pa.Table, view: View) -> tuple[Array, Reposts]:
    """The rows that serve as sources under `view`, and the reposts with their places among them.

    Here a repost's `follower` is its position in `episodes`.
    """
    before, key = numbers(episodes["before"]), stable_hash(episodes["uid"])
    is_author, count = before == 0, len(episodes)
    author = latest(is_author)
    low, high = author + 1, author + np.maximum(before, 1)
    is_source = np.ones(count, bool)
    if view.latest is not None:
        low = np.maximum(low, high - min(view.latest, count))
        before = np.minimum(before, min(view.latest, count) + 1)
    elif view.sources is Sources.CHOOSABLE:
        is_source = _choosable(is_author, numbers(episodes["activity"]), key)
    if view.sources is Sources.CHOOSABLE:
        # All sources of a user's only repost tie, and the tie goes to the author.
        high = np.where(numbers(episodes["reposts"]) == 1, low, high)

    row = numbers(episodes["row"])
    parent, voted, vote = np.full(count, -1), np.full(count, -1), np.zeros(count)
    if view.record is not Record.IGNORED and "parent" in episodes.column_names:
        parent = _positions(numbers(episodes["parent"]), row)
        is_source[parent[parent >= 0]] = True
    if view.record is Record.OBEYED and "parent" in episodes.column_names:
        if view.sources is not Sources.CHOOSABLE:
            voted, vote = _positions(numbers(episodes["voted"]), row), numbers(episodes["vote"])
        earliest = numbers(episodes["earliest"])
        high = np.maximum(np.minimum(high, author + earliest), low)
        before = np.minimum(before, earliest if view.latest is None else 1 + high - low)

    wanted, end = key / 2**63 <= view.share, high
    if view.sources is Sources.WHOLE_EPISODE:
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
        order=stable_hash(episodes["episode"])[author],
        row=row,
        episode=row[author],
        parent=place[parent],
        voted=place[voted],
        vote=vote,
    )
    return np.flatnonzero(is_source), reposts.take(wanted)


def _positions(rows: Array, own: Array) -> Array:
    """Of a row of its own episode for each row, or -1. An episode's rows count up."""
    return np.where(rows < 0, -1, np.arange(len(own)) + rows - own)


def _choosable(is_author: Array, activity: Array, key: Array) -> Array:
    """Authors, recurring users, and each one-time user who outranks all earlier ones.

    One-time users are interchangeable sources, so any prefix needs only its best-ranked.
    That keeps about log(n) of them in an episode of n.
    """
    one_time = np.flatnonzero((activity == 1) & ~is_author)
    rank = np.unique(key[one_time], return_inverse=True)[1]
    # Any score of a later episode is higher, so the running maximum starts afresh in each.
    episode = np.cumsum(is_author)[one_time]
    score = episode * (len(one_time) + 1) - rank
    choosable = np.ones(len(is_author), bool)
    choosable[one_time] = score == np.maximum.accumulate(score)
    return choosable
