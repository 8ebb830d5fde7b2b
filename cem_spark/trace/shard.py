"""A shard: some followers' reposts, with the prefixes of episodes that they need.

Pairs are never shuffled. An episode travels once to each shard that has a follower in it, as
numbers. A user's name and totals travel about once to each shard that needs them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import (
    Array,
    encode,
    end_to_end,
    flat,
    groups,
    latest,
    lengths,
    narrow,
    nested,
    numbers,
    offsets_of,
    owners,
    positions,
    ranges,
    run_bounds,
    run_starts,
    stable_hash,
    struct_of,
    table_of,
)

PLACES = ("low", "high", "end")  # of a repost, among its episode's members
USERS_PER_ROW = 1000
APPEAL_UNIT = 1024  # an episode's appeal, the root of its size, is summed as an integer


@dataclass(frozen=True)
class View:
    """Which predecessors of a repost a shard holds, and how much it knows of them."""

    thin: bool = False  # leave out sources that Constrained-EM could never choose
    latest: int | None = None  # only the author and this many of the latest
    whole: bool = False  # also later participants, and the authors' own rows
    timed: bool = False  # also times, and all of each user's totals
    share: float = 1.0  # only the followers whose hash falls in this share

    @property
    def totals(self) -> list[str]:
        return ["drawn", *["activity", "reposts", "reach", "exposure"] * self.timed]

    @property
    def prefixes(self) -> pa.Schema:
        """One row for each episode and each shard that has a follower in it.

        A row without an episode only brings users.
        """
        long, short = pa.int64(), pa.int32()
        repost = [("follower", long), ("row", long), ("before", short), *[("t", long)] * self.timed]
        repost += [(name, short) for name in PLACES[: 2 + self.whole]]
        user = [("user", long), ("uid", pa.string()), *((name, long) for name in self.totals)]
        return pa.schema(
            [
                ("shard", short),
                *((name, long) for name in ("episode", "order", "size")),  # as in Reposts
                ("members", pa.list_(long)),  # the author first
                *[("times", pa.list_(long))] * self.timed,
                ("reposts", pa.list_(pa.struct(repost))),
                ("users", pa.list_(pa.struct(user))),  # each on some row of the shard, not on all
            ]
        )


class Reposts(NamedTuple):
    """One entry per repost. Its sources are member[author] and member[low:high]."""

    follower: Array
    author: Array
    low: Array
    high: Array
    end: Array  # of the episode in a whole view, else `high`
    before: Array  # how many sources it has, including those a thin view leaves out
    t: Array  # 0 unless the view is timed
    size: Array  # the reposts of its episode
    order: Array  # a hash of the episode, to sort reposts alike under any partitioning
    row: Array  # in the episodes
    episode: Array  # the author's row

    def take(self, chosen: Array) -> "Reposts":
        return Reposts(*(column[chosen] for column in self))


@dataclass
class Shard:
    """Users are numbered by rank (most reposts drawn, then hash), reposts sorted by follower."""

    users: pa.Table
    member: Array
    member_t: Array  # empty unless the view is timed
    reposts: Reposts
    number: int = 0

    @property
    def bounds(self) -> Array:
        """Offsets of each follower's reposts."""
        return run_bounds(self.reposts.follower)

    def names(self, users: Array) -> pa.ChunkedArray:
        return self.users["uid"].take(users)

    def ids(self, users: Array) -> Array:
        return numbers(self.users["user"])[users]


def select(episodes: pa.Table, view: View) -> tuple[Array, Reposts]:
    """The rows that serve as sources under `view`, and the reposts with their places among them.

    Here a repost's `follower` is its position in `episodes`.
    """
    before, key = numbers(episodes["before"]), stable_hash(episodes["uid"])
    rows, author = np.arange(len(before)), latest(before == 0)
    is_source = np.ones(len(rows), bool)
    low, high = author + 1, author + np.maximum(before, 1)
    if view.latest is not None:
        low = np.maximum(low, high - min(view.latest, len(rows)))
        before = np.minimum(before, min(view.latest, len(rows)) + 1)
    elif view.thin:
        is_source = _worth_keeping(before == 0, numbers(episodes["activity"]), key)
    if view.thin:
        # All sources of a user's only repost tie, and the tie goes to the author.
        high = np.where(numbers(episodes["reposts"]) == 1, low, high)
    end = np.searchsorted(author, author, side="right") if view.whole else high
    place, row = offsets_of(is_source), numbers(episodes["row"])
    reposts = Reposts(
        rows, place[author], place[low], place[high], place[end], before,
        numbers(episodes["t"]), np.bincount(author)[author] - 1,
        stable_hash(episodes["episode"])[author], row, row[author],
    )  # fmt: skip
    return rows[is_source], reposts.take((view.whole | (before > 0)) & (key / 2**63 <= view.share))


def _worth_keeping(is_author: Array, activity: Array, key: Array) -> Array:
    """Authors, recurring users, and each one-time user who outranks all earlier ones.

    One-time users are interchangeable sources, so any prefix needs only its best-ranked.
    That keeps about log(n) of them in an episode of n.
    """
    once = np.flatnonzero((activity == 1) & ~is_author)
    rank = np.unique(key[once], return_inverse=True)[1]
    score = np.cumsum(is_author)[once] * (len(once) + 1) - rank
    keep = np.ones(len(is_author), bool)
    keep[once] = score == np.maximum.accumulate(score)
    return keep


def _widespread(episodes: pa.Table, view: View, shards: int) -> Array:
    """Rows whose user would reach the shards more often with each episode than once for all.

    It rests on the user's totals alone, so all partitions agree.
    """
    activity, drawn = numbers(episodes["activity"]), numbers(episodes["drawn"])
    met = (numbers(episodes["exposure"]) / APPEAL_UNIT) ** 2 / activity  # at most their sizes' sum
    if view.latest is not None:
        met = np.minimum(met, drawn + activity * (2 * min(view.latest, 2**31) + 1))
    return (activity > 1) & (met * min(view.share, 1) >= 2 * shards)


def split(episodes: pa.Table, view: View, shard_of: Array) -> Iterator[pa.Table]:
    """Whole episodes as `view.prefixes`. `shard_of` maps the followers' buckets to shards."""
    sources, reposts = select(episodes, view)
    user, t, schema = numbers(episodes["user"]), numbers(episodes["t"]), view.prefixes
    code, distinct = encode(episodes["user"])
    totals, shards = episodes.select(["user", "uid", *view.totals]), np.unique(shard_of)
    wide = _widespread(episodes, view, len(shards))
    if len(first_rows := np.flatnonzero(wide & (user == numbers(episodes["row"])))):
        alone = _users_only(totals.take(first_rows), schema)
        yield from (alone.set_column(0, "shard", [np.full(len(alone), k)]) for k in shards)
    for shard, chosen in groups(shard_of[numbers(episodes["bucket"])[reposts.follower]]):
        mine = reposts.take(chosen)
        bounds = run_bounds(mine.author)
        first = mine.take(bounds[:-1])
        # Ranges ascend with the rows, so trimming each by those before makes them disjoint.
        reached = np.append(0, np.maximum.accumulate(mine.end)[:-1])
        stretches = ranges(np.maximum(mine.low, reached), mine.end)
        # Both halves are sorted already, which a stable sort exploits.
        needed = np.sort(np.append(first.author, stretches), kind="stable")
        members, starts = sources[needed], np.searchsorted(needed, first.author)

        base = np.repeat(starts, np.diff(bounds))
        places = {name: np.searchsorted(needed, getattr(mine, name)) - base for name in PLACES}
        own = pa.table(mine._replace(follower=user[mine.follower], **places)._asdict())
        own = own.select([field.name for field in schema.field("reposts").type.value_type])
        row_of = np.full(len(distinct), -1)
        row_of[code[members]], row_of[code[mine.follower]] = members, mine.follower
        met = row_of[row_of >= 0]
        met = np.sort(met[~wide[met]])
        met_from = np.searchsorted(met, members[starts])
        yield pa.table(
            {
                "shard": np.full(len(starts), shard),
                **{name: getattr(first, name) for name in ("episode", "order", "size")},
                "members": nested(np.append(starts, len(members)), user[members]),
                "times": nested(np.append(starts, len(members)), t[members]),
                "reposts": nested(bounds, struct_of(own)),
                "users": nested(np.append(met_from, len(met)), struct_of(totals.take(met))),
            }
        ).select(schema.names)


def _users_only(users: pa.Table, schema: pa.Schema) -> pa.Table:
    bounds = np.append(np.arange(0, len(users), USERS_PER_ROW), len(users))
    empty: dict[str, list[int]] = {
        field.name: [] for field in schema if pa.types.is_list(field.type)
    }
    rows = pa.Table.from_pylist([empty] * (len(bounds) - 1), schema)
    return rows.drop(["users"]).append_column("users", nested(bounds, struct_of(users)))


def _ranked(users: pa.Table) -> pa.Table:
    """The uid is compared only where hashes collide, since sorting by text is slow."""
    drawn, key = numbers(users["drawn"]), stable_hash(users["uid"])
    users, order = users.append_column("key", pa.array(key)), np.argsort(key)
    if not run_starts(key[order]).all():
        order = numbers(pc.sort_indices(users, [("key", "ascending"), ("uid", "ascending")]))
    behind = narrow(drawn.max(initial=0) - drawn)
    return users.take(order[np.argsort(behind[order], kind="stable")]).combine_chunks()


def assemble(prefixes: pa.Table) -> Shard:
    """One shard from its prefixes, in an order that their arrival cannot change."""
    users = table_of(flat(prefixes["users"])[1])
    users = _ranked(users.filter(run_starts(np.maximum.accumulate(encode(users["user"])[0]))))
    prefixes = prefixes.drop(["users"])
    starts, members = offsets_of(lengths(prefixes["members"])), pc.list_flatten(prefixes["members"])
    bounds, structs = flat(prefixes["reposts"])
    own, prefix = table_of(structs), owners(bounds)
    ranked = positions(end_to_end(members, own["follower"]), users["user"])
    needed = np.zeros(len(users), bool)
    needed[ranked] = True
    if not needed.all():
        users, ranked = users.filter(needed), (np.cumsum(needed, dtype=np.int32) - 1)[ranked]

    column = {name: numbers(own[name]).astype(np.int64, copy=False) for name in own.column_names}
    column = {"t": np.zeros(len(own), np.int64), "end": column["high"], **column}
    column |= {name: column[name] + starts[prefix] for name in PLACES}
    for name in ("episode", "order", "size"):
        column[name] = numbers(prefixes[name].fill_null(0))[prefix]
    column |= {"author": starts[prefix], "follower": ranked[len(members) :].astype(np.int64)}
    order = np.lexsort((column["order"], column["follower"]))
    timed = "times" in prefixes.column_names
    return Shard(
        users,
        ranked[: len(members)].astype(np.int32, copy=False),
        numbers(pc.list_flatten(prefixes["times"])) if timed else np.empty(0, np.int64),
        Reposts(*(column.pop(name)[order] for name in Reposts._fields)),
    )
