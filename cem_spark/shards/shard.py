"""A shard as the kernels see it: some followers' reposts, with their sources, in arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, Lists, flat, numbers, offsets_of, ranges, run_bounds, run_starts
from cem_spark.serialising import table_from_bytes
from cem_spark.shards.candidates import Reposts
from cem_spark.shards.prefixes import OF_PREFIX, PLACES, Content


@dataclass(frozen=True)
class Shard:
    """Users are the trace's numbers, and reposts are sorted by follower."""

    user_count: int  # of the whole trace
    member: Array  # the users of the episodes' prefixes, end to end
    member_t: Array  # empty unless the prefixes have times
    reposts: Reposts
    totals: dict[str, Array]  # those that were asked for, by user; 0 for one who is not here

    @property
    def bounds(self) -> Array:
        """Offsets of each follower's reposts."""
        return run_bounds(self.reposts.follower)

    @property
    def repost_count(self) -> int:
        return len(self.reposts.row)

    def candidates(self) -> Lists:
        """Each repost's candidate sources, with the author first."""
        low, high = self.reposts.low - 1, self.reposts.high  # one place more, for the author
        bounds, places = offsets_of(high - low), ranges(low, high)
        places[bounds[:-1]] = self.reposts.author
        return Lists(bounds, self.member[places])

    def pair_keys(self, src: Array, dst: Array) -> Array:
        """One integer for each pair, which sorts by dst and then by src."""
        return dst.astype(np.int64) * self.user_count + src

    def counted_pairs(self, src: Array, dst: Array) -> tuple[Array, Array, Array]:
        """The distinct pairs as src and dst, and how often each occurs."""
        keys, counts = np.unique(self.pair_keys(src, dst), return_counts=True)
        dst, src = np.divmod(keys, self.user_count)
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
            yield replace(self, reposts=Reposts(*(column[low:high] for column in self.reposts)))


def assemble(prefixes: pa.Table, content: Content, user_count: int) -> Shard:
    """One shard from its prefixes, in an order that their arrival cannot change."""

    def values(name: str) -> Array:
        return numbers(flat(prefixes[name])[1])

    of_prefix = {name: values(name).astype(np.int64) for name, _ in OF_PREFIX}
    prefix = np.repeat(np.arange(len(of_prefix["order"])), of_prefix["repost_count"])
    episode_rank = np.unique(of_prefix["order"], return_inverse=True)[1]
    order = np.argsort(values("follower").astype(np.int64) << 32 | episode_rank[prefix])
    prefix = prefix[order]

    own = {name: values(name)[order] for name, _ in content.of_repost}
    own = {name: v if name == "vote" else v.astype(np.int64) for name, v in own.items()}
    own |= {name: of_prefix[name][prefix] for name in ("episode", "order", "size")}
    own["author"] = offsets_of(of_prefix["member_count"])[prefix]
    own["row"] += own["episode"]
    for name in own.keys() & PLACES:
        own[name] = np.where(own[name] < 0, -1, own["author"] + own[name])
    none = np.full(len(order), -1)
    absent = {"end": own["high"], "parent": none, "voted": none, "vote": np.zeros(len(order))}

    totals = _totals(prefixes, content.totals, user_count) if content.totals else {}
    member_t = values("times") if content.times else np.empty(0, np.int64)
    return Shard(user_count, values("members"), member_t, Reposts(**(absent | own)), totals)


def _totals(prefixes: pa.Table, names: tuple[str, ...], user_count: int) -> dict[str, Array]:
    totals = {name: np.zeros(user_count, np.int64) for name in names}
    for packed in prefixes["totals"].drop_null():
        some = table_from_bytes(packed.as_py())
        users = numbers(some["user"])
        for name, by_user in totals.items():
            by_user[users] = numbers(some[name])
    return totals
