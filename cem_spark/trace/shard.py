"""A shard as the kernels see it: some followers' reposts, with their sources, in arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import (
    Array,
    end_to_end,
    first_seen,
    flat,
    lengths,
    narrow,
    numbers,
    offsets_of,
    owners,
    positions,
    run_bounds,
    run_starts,
    stable_hash,
    table_of,
)
from cem_spark.trace.views import Reposts


@dataclass(frozen=True)
class Shard:
    """Users are numbered by rank (most reposts drawn, then hash), reposts sorted by follower."""

    users: pa.Table
    member: Array  # the users of the episodes' prefixes, end to end
    member_t: Array  # empty unless the prefixes have times
    reposts: Reposts
    number: int = 0

    @property
    def bounds(self) -> Array:
        """Offsets of each follower's reposts."""
        return run_bounds(self.reposts.follower)

    @property
    def repost_count(self) -> int:
        return len(self.reposts.row)

    def names(self, users: Array) -> pa.ChunkedArray:
        return self.users["uid"].take(users)

    def ids(self, users: Array) -> Array:
        """As in the episodes' `user`."""
        return numbers(self.users["user"].take(users))

    def pair_keys(self, src: Array, dst: Array) -> Array:
        """One integer for each pair, which sorts by dst and then by src."""
        return dst.astype(np.int64) * len(self.users) + src

    def counted_pairs(self, src: Array, dst: Array) -> tuple[Array, Array, Array]:
        """The distinct pairs as src and dst, and how often each occurs."""
        keys, counts = np.unique(self.pair_keys(src, dst), return_counts=True)
        dst, src = np.divmod(keys, max(len(self.users), 1))
        return src, dst, counts

    def with_recorded_parents_only(self) -> "Shard":
        """A repost with a recorded parent has that one source, in the place of its author."""
        reposts = self.reposts
        recorded, parent = reposts.parent >= 0, reposts.parent
        if not recorded.any():
            return self
        narrowed = reposts._replace(
            author=np.where(recorded, parent, reposts.author),
            low=np.where(recorded, parent + 1, reposts.low),
            high=np.where(recorded, parent + 1, reposts.high),
            before=np.where(recorded, 1, reposts.before),
        )
        return replace(self, reposts=narrowed)

    def parts(self, candidates: int) -> Iterator["Shard"]:
        """Whole followers, with about this many candidate pairs at a time."""
        bounds = self.bounds
        candidates_before = offsets_of(self.reposts.high - self.reposts.low + 1)[bounds]
        starts = bounds[run_starts(candidates_before // candidates)]
        cuts = np.unique(np.append(starts, self.repost_count))
        for low, high in zip(cuts[:-1], cuts[1:], strict=True):
            yield replace(self, reposts=self.reposts.take(np.arange(low, high)))


def assemble(prefixes: pa.Table, number: int = 0) -> Shard:
    """One shard from its prefixes, in an order that their arrival cannot change."""
    users = table_of(flat(prefixes["users"])[1])
    users = _ranked(users.filter(first_seen(users["user"])))
    members = pc.list_flatten(prefixes["members"])
    repost_bounds, repost_structs = flat(prefixes["reposts"])
    reposts = table_of(repost_structs)
    users, numbered = _numbered(users, end_to_end(members, reposts["follower"]))
    member, follower = numbered[: len(members)], numbered[len(members) :].astype(np.int64)

    prefix = owners(repost_bounds)
    episode_hash = numbers(prefixes["order"].fill_null(0))[prefix]
    order = np.lexsort((episode_hash, follower))
    prefix = prefix[order]
    author = offsets_of(lengths(prefixes["members"]))[prefix]

    def of_repost(name: str) -> Array:
        return numbers(reposts[name])[order].astype(np.int64, copy=False)

    def of_prefix(name: str) -> Array:
        return numbers(prefixes[name].fill_null(0))[prefix]

    def place_or_none(name: str) -> Array:
        place = of_repost(name)
        return np.where(place < 0, -1, author + place)

    high = author + of_repost("high")
    if "times" in prefixes.column_names:
        member_t = numbers(pc.list_flatten(prefixes["times"]))
        end = author + of_repost("end")
        voted, vote = place_or_none("voted"), numbers(reposts["vote"])[order]
    else:
        member_t, end = np.empty(0, np.int64), high
        voted, vote = np.full_like(high, -1), np.zeros(len(high))
    in_order = Reposts(
        follower=follower[order],
        author=author,
        low=author + of_repost("low"),
        high=high,
        end=end,
        before=of_repost("before"),
        t=of_repost("t"),
        size=of_prefix("size"),
        order=episode_hash[order],
        row=of_repost("row"),
        episode=of_prefix("episode"),
        parent=place_or_none("parent"),
        voted=voted,
        vote=vote,
    )
    return Shard(users, member.astype(np.int32, copy=False), member_t, in_order, number)


def _ranked(users: pa.Table) -> pa.Table:
    """Most reposts drawn first, then by the hash of the uid."""
    key = stable_hash(users["uid"])
    by_key = np.argsort(key)
    hashes_collide = not run_starts(key[by_key]).all()
    if hashes_collide:  # only then is the uid compared, since sorting by text is slow
        both = pa.table({"key": key, "uid": users["uid"]})
        by_key = numbers(pc.sort_indices(both, [("key", "ascending"), ("uid", "ascending")]))
    drawn = numbers(users["drawn"])[by_key]
    fewer_than_most = narrow(drawn.max(initial=0) - drawn)  # small integers sort quickest
    return users.take(by_key[np.argsort(fewer_than_most, kind="stable")]).combine_chunks()


def _numbered(users: pa.Table, mentioned: pa.ChunkedArray) -> tuple[pa.Table, Array]:
    """The users who are mentioned, and each mention as a position among them."""
    position = positions(mentioned, users["user"])
    is_mentioned = np.zeros(len(users), bool)
    is_mentioned[position] = True
    if is_mentioned.all():
        return users, position
    new_position = np.cumsum(is_mentioned, dtype=np.int32) - 1
    return users.filter(is_mentioned), new_position[position]
