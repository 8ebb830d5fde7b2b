"""A shard: some followers' reposts, with the stretches of episodes that they need.

Pairs are never shuffled. An episode travels once to each shard that has a follower in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cem_spark.arrays import (
    Array,
    encode,
    groups,
    numbers,
    offsets_of,
    ranges,
    run_bounds,
    run_starts,
    stable_hash,
)
from cem_spark.trace.episodes import USER_TOTALS, Episodes

USERS = pa.schema([("uid", pa.string())] + [(name, pa.int64()) for name in ("key", *USER_TOTALS)])
ROW_BITS = 32
PLACES = ("author", "low", "high", "end")  # the fields of Reposts that index the members


@dataclass(frozen=True)
class View:
    """Which predecessors of a repost a shard holds."""

    thin: bool = False  # leave out sources that Constrained-EM could never choose
    latest: int | None = None  # only the author and this many of the latest
    whole: bool = False  # also later participants, and the authors' own rows


class Reposts(NamedTuple):
    """One entry per repost. Its sources are member[author] and member[low:high]."""

    follower: Array
    author: Array
    low: Array
    high: Array
    end: Array  # of the episode in a whole view, else `high`
    before: Array  # how many sources it has, including those a thin view leaves out
    t: Array
    size: Array  # the reposts of its episode
    order: Array  # a hash of the episode, to sort reposts alike under any partitioning
    row: Array  # partition << ROW_BITS | row, in the episodes
    episode: Array  # likewise, of the author's row


@dataclass
class Shard:
    """Users are numbered by rank (most reposts drawn, then hash), reposts sorted by follower."""

    users: pa.Table
    member: Array
    member_t: Array  # empty in a thin view, where only the order matters
    reposts: Reposts

    @property
    def bounds(self) -> Array:
        """Offsets of each follower's reposts."""
        return run_bounds(self.reposts.follower)

    def names(self, users: Array) -> pa.ChunkedArray:
        return self.users["uid"].take(users)


def select(episodes: Episodes, view: View) -> tuple[Array, Reposts]:
    """The rows that serve as sources under `view`, and every row's place among them."""
    before, author = episodes.before, episodes.author
    rows = np.arange(len(before))
    is_source = np.ones(len(rows), bool)
    low, high = author + 1, author + np.maximum(before, 1)
    if view.latest is not None:
        low = np.maximum(low, high - view.latest)
        before = np.minimum(before, view.latest + 1)
    elif view.thin:
        is_source = _worth_keeping(episodes)
    if view.thin:
        # All sources of a user's only repost tie, and the tie goes to the author.
        high = np.where(episodes.of_user("reposts") == 1, low, high)
    end = high
    if view.whole:
        end = np.searchsorted(author, author, side="right")
    place = offsets_of(is_source)
    base = episodes.partition << ROW_BITS
    reposts = Reposts(
        episodes.user, place[author], place[low], place[high], place[end], before,
        numbers(episodes.table["t"]), np.bincount(author)[author] - 1,
        stable_hash(episodes.table["episode"]), base + rows, base + author,
    )  # fmt: skip
    return rows[is_source], reposts if view.whole else _take(reposts, rows[before > 0])


def _worth_keeping(episodes: Episodes) -> Array:
    """Authors, recurring users, and each one-time user who outranks all earlier ones.

    One-time users are interchangeable sources, so any prefix needs only its best-ranked.
    That keeps about log(n) of them in an episode of n.
    """
    is_author = episodes.before == 0
    once = np.flatnonzero((episodes.of_user("activity") == 1) & ~is_author)
    rank = np.unique(episodes.of_user("key")[once], return_inverse=True)[1]
    score = np.cumsum(is_author)[once] * (len(once) + 1) - rank
    keep = np.ones(len(is_author), bool)
    keep[once] = score == np.maximum.accumulate(score)
    return keep


def _take(reposts: Reposts, rows: Array) -> Reposts:
    return Reposts(*(column[rows] for column in reposts))


def split(episodes: Episodes, view: View, shard_of: Array) -> Iterator[tuple[int, Shard]]:
    """This partition's piece of every shard. `shard_of` maps buckets of user hashes to shards."""
    sources, reposts = select(episodes, view)
    key, t = numbers(episodes.users["key"]), numbers(episodes.table["t"])
    for shard, rows in groups(shard_of[key[reposts.follower] % len(shard_of)]):
        mine = _take(reposts, rows)
        # Ranges ascend with the rows, so trimming each by those before makes them disjoint.
        reached = np.append(0, np.maximum.accumulate(mine.end)[:-1])
        stretches = ranges(np.maximum(mine.low, reached), mine.end)
        # Both halves are sorted already, which a stable sort exploits.
        needed = np.sort(np.append(mine.author[run_starts(mine.author)], stretches), kind="stable")
        member = episodes.user[sources[needed]]
        present = np.zeros(len(key), bool)
        present[member] = present[mine.follower] = True
        local = np.cumsum(present, dtype=np.int32) - 1
        places = {name: np.searchsorted(needed, getattr(mine, name)) for name in PLACES}
        mine = mine._replace(follower=local[mine.follower], **places)
        member_t = t[:0] if view.thin else t[sources[needed]]
        yield shard, Shard(episodes.users.filter(present), local[member], member_t, mine)


def assemble(pieces: list[Shard]) -> Shard:
    """Join the pieces of one shard in an order that their arrival cannot change."""
    pieces = sorted(pieces, key=lambda piece: piece.reposts.row[0])
    listed = pa.concat_tables([USERS.empty_table(), *(piece.users for piece in pieces)])
    code, _ = encode(listed["uid"])
    users = listed.filter(run_starts(np.maximum.accumulate(code)))  # each code's first row
    ranking = [("drawn", "descending"), ("key", "ascending"), ("uid", "ascending")]
    order = numbers(pa.compute.sort_indices(users, ranking))
    rank = np.argsort(order)[code]

    none = np.empty(0, np.int64)
    members, reposts = [none], [Reposts(*[none] * len(Reposts._fields))]
    first_user = first_member = 0
    for piece in pieces:
        members.append(rank[first_user + piece.member])
        own = piece.reposts
        places = {name: getattr(own, name) + first_member for name in PLACES}
        reposts.append(own._replace(follower=rank[first_user + own.follower], **places))
        first_user += piece.users.num_rows
        first_member += len(piece.member)
    joined = Reposts(*(np.concatenate(column) for column in zip(*reposts, strict=True)))
    return Shard(
        users.take(order).combine_chunks(),
        np.concatenate(members).astype(np.int32),
        np.concatenate([none, *(piece.member_t for piece in pieces)]),
        _take(joined, np.lexsort((joined.t, joined.order, joined.follower))),
    )
