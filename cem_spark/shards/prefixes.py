"""Episodes, split into the prefixes that each shard of followers needs.

Pairs are never shuffled. An episode travels once to each shard that has a follower in it, as lists
of 32-bit numbers, and only as far as those followers' candidates reach.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cem_spark.arrays import (
    Array,
    encode,
    groups,
    nested,
    numbers,
    offsets_of,
    run_bounds,
    run_starts,
)
from cem_spark.compiling import kernel
from cem_spark.serialising import table_to_bytes
from cem_spark.shards.candidates import CandidateFilter, Reposts, select
from cem_spark.spark.lists import ITEMS_PER_ROW, lists_of

BUCKETS = 1 << 13  # followers are assigned to shards in buckets, by their number modulo this
# Of `Reposts`, those that are places among the members. They travel counted from the author.
PLACES = ("low", "high", "end", "parent", "voted")
OF_PREFIX = [
    ("episode", pa.int64()),
    ("order", pa.int64()),
    ("size", pa.int32()),
    ("member_count", pa.int32()),
    ("repost_count", pa.int32()),
]


@dataclass(frozen=True)
class Content:
    """What prefixes carry besides the members and the reposts."""

    times: bool = False  # of the members; and each repost's `end`
    totals: tuple[str, ...] = ()  # of the users
    recorded: bool = False  # each repost's `parent`; with `times` also `voted` and `vote`

    @property
    def of_repost(self) -> list[tuple[str, pa.DataType]]:
        """The fields of `Reposts` that travel. `row` is counted from the author's."""
        names = ["follower", "row", "before", "low", "high"]
        names += ["end"] * self.times + ["parent"] * self.recorded
        fields = [*((name, pa.int32()) for name in names), ("t", pa.int64())]
        votes = [("voted", pa.int32()), ("vote", pa.float64())]
        return fields + votes * (self.times and self.recorded)

    @property
    def schema(self) -> pa.Schema:
        """A row has some prefixes of one shard, end to end. Some rows add their users' totals."""
        of_member = [("members", pa.int32()), *[("times", pa.int64())] * self.times]
        listed = lists_of([*OF_PREFIX, *of_member, *self.of_repost])
        totals = [("totals", pa.binary())] * bool(self.totals)
        return pa.schema([("shard", pa.int32()), *listed, *totals])


def split(
    episodes: pa.Table, candidate_filter: CandidateFilter, content: Content, shard_of: Array
) -> Iterator[pa.Table]:
    """Unnested episodes as rows of `content.schema`. `shard_of` maps buckets to shards."""
    splitter = _Splitter(episodes, candidate_filter, content)
    reposts = splitter.reposts
    for shard, chosen in groups(shard_of[splitter.user[reposts.follower] % BUCKETS]):
        rows = splitter.prefixes(reposts.take(chosen))
        yield rows.append_column("shard", pa.array(np.full(len(rows), shard)))


class _Splitter:
    """What all shards share of some episodes."""

    def __init__(
        self, episodes: pa.Table, candidate_filter: CandidateFilter, content: Content
    ) -> None:
        self.content, self.user = content, numbers(episodes["user"])
        self.sources, self.reposts = select(episodes, candidate_filter)
        self.source_user = self.user[self.sources]
        self.source_t = numbers(episodes["t"])[self.sources]
        if content.totals:
            self.totals = episodes.select(["user", *content.totals])
            self.user_code = encode(episodes["user"])[0]

    def prefixes(self, reposts: Reposts) -> pa.Table:
        """The prefixes that one shard's reposts need."""
        needed = _Stretches.needed_by(reposts)
        first_repost = run_bounds(reposts.author)
        prefixes = reposts.take(first_repost[:-1])
        first_member = np.append(needed.place(prefixes.author), needed.bounds[-1])
        of_prefix = {
            **{name: getattr(prefixes, name) for name in ("episode", "order", "size")},
            "member_count": np.diff(first_member),
            "repost_count": np.diff(first_repost),
        }
        of_member = {"members": needed.take(self.source_user)}
        if self.content.times:
            of_member["times"] = needed.take(self.source_t)

        author = np.repeat(first_member[:-1], np.diff(first_repost))
        of_repost = {name: getattr(reposts, name) for name, _ in self.content.of_repost}
        of_repost |= {"follower": self.user[reposts.follower], "row": reposts.row - reposts.episode}
        for name in of_repost.keys() & PLACES:
            of_repost[name] = np.where(
                of_repost[name] < 0, -1, needed.place(of_repost[name]) - author
            )

        items_before = (first_member + first_repost)[:-1]
        rows = np.append(
            np.flatnonzero(run_starts(items_before // ITEMS_PER_ROW)), len(items_before)
        )
        lists = [
            (rows, of_prefix),
            (first_member[rows], of_member),
            (first_repost[rows], of_repost),
        ]
        table = pa.table({name: nested(at, own[name]) for at, own in lists for name in own})
        if not self.content.totals:
            return table
        totals = self._totals(np.append(needed.take(self.sources), reposts.follower))
        # All these rows reach the same shard, so the first carries the totals for all.
        by_row: list[bytes | None] = [None] * len(table)
        by_row[0] = table_to_bytes(totals)
        return table.append_column("totals", pa.array(by_row, pa.binary()))

    def _totals(self, rows: Array) -> pa.Table:
        """The totals of the users of these rows, once each."""
        row_of_user = np.full(len(self.user_code), -1)
        row_of_user[self.user_code[rows]] = rows
        return self.totals.take(row_of_user[row_of_user >= 0])


@dataclass(frozen=True)
class _Stretches:
    """Some of the sources: those from start[k] up to stop[k], ascending and apart."""

    start: Array
    stop: Array
    bounds: Array  # of the stretches, once they lie end to end

    @staticmethod
    def needed_by(reposts: Reposts) -> "_Stretches":
        """The authors, the named parents, and every repost's range of candidates."""
        named = np.maximum(reposts.parent, reposts.voted)  # no repost has both
        single = np.append(reposts.author, named[named >= 0])
        start, stop = np.append(single, reposts.low), np.append(single + 1, reposts.end)
        order = np.argsort(start, kind="stable")
        start, reached = start[order], np.maximum.accumulate(stop[order])
        first = np.flatnonzero(np.append(True, start[1:] > reached[:-1]))
        start, stop = start[first], reached[np.append(first[1:], len(order)) - 1]
        return _Stretches(start, stop, offsets_of(stop - start))

    def place(self, source: Array) -> Array:
        """How many of these sources come before each given one."""
        k = np.searchsorted(self.start, source, side="right") - 1
        return self.bounds[k] + np.minimum(source, self.stop[k]) - self.start[k]

    def take(self, values: Array) -> Array:
        return _end_to_end(values, self.start, self.bounds)


@kernel
def _end_to_end(values: Array, start: Array, bounds: Array) -> Array:
    taken = np.empty(bounds[-1], values.dtype)
    for k in range(len(start)):
        for i in range(bounds[k + 1] - bounds[k]):
            taken[bounds[k] + i] = values[start[k] + i]
    return taken
