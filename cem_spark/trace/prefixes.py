"""Episodes, cut into the prefixes that each shard of followers needs.

Pairs are never shuffled. An episode travels once to each shard that has a follower in it, as
numbers. A user's name and totals travel about once to each shard that needs them.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, encode, groups, nested, numbers, ranges, run_bounds, struct_of
from cem_spark.trace.episodes import APPEAL_UNIT
from cem_spark.trace.views import Reposts, View, select

USERS_PER_ROW = 1000
PLACES = ("low", "high", "end", "parent", "voted")

# The fields are those of `Reposts`. Places are counted within the row's members.
_EPISODE = [
    ("shard", pa.int32()),
    ("episode", pa.int64()),
    ("order", pa.int64()),
    ("size", pa.int64()),
    ("members", pa.list_(pa.int64())),  # users, the author first
]
_REPOST = [
    ("follower", pa.int64()),
    ("row", pa.int64()),
    ("before", pa.int32()),
    ("low", pa.int32()),
    ("high", pa.int32()),
    ("parent", pa.int32()),
    ("t", pa.int64()),
]
_MORE_OF_REPOST = [("end", pa.int32()), ("voted", pa.int32()), ("vote", pa.float64())]
_USER = [("user", pa.int64()), ("uid", pa.string()), ("drawn", pa.int64())]
_MORE_TOTALS = [(name, pa.int64()) for name in ("activity", "reposts", "reach", "exposure")]
_COUNTS = [(name, pa.int64()) for name in ("followers", "following")]  # of the profile, or null

# One row for each episode and each shard that has a follower in it. Each user is on some row of
# the shard, not on all of them, and a row without an episode only brings users.
PREFIXES = pa.schema(
    [
        *_EPISODE,
        ("reposts", pa.list_(pa.struct(_REPOST))),
        ("users", pa.list_(pa.struct(_USER))),
    ]
)
# Likewise, with the members' times, votes, the ends of episodes, and more of each user.
TIMED_PREFIXES = pa.schema(
    [
        *_EPISODE,
        ("times", pa.list_(pa.int64())),  # of the members
        ("reposts", pa.list_(pa.struct([*_REPOST, *_MORE_OF_REPOST]))),
        ("users", pa.list_(pa.struct([*_USER, *_MORE_TOTALS, *_COUNTS]))),
    ]
)


def fields_of(schema: pa.Schema, column: str) -> list[str]:
    """The names within a column that is a list of structs."""
    return [field.name for field in schema.field(column).type.value_type]


def cut(episodes: pa.Table, view: View, schema: pa.Schema, shard_of: Array) -> Iterator[pa.Table]:
    """Whole episodes as rows of `schema`. `shard_of` maps the followers' buckets to shards."""
    shards = np.unique(shard_of)
    cutter = _Cutter(episodes, view, schema, len(shards))
    yield from cutter.widespread_users(shards)
    shard_of_repost = shard_of[numbers(episodes["bucket"])[cutter.reposts.follower]]
    for shard, chosen in groups(shard_of_repost):
        yield cutter.prefixes(shard, cutter.reposts.take(chosen))


class _Cutter:
    """What all shards share of some episodes. Its arrays have one entry per row of those."""

    def __init__(self, episodes: pa.Table, view: View, schema: pa.Schema, shards: int) -> None:
        self.schema = schema
        self.sources, self.reposts = select(episodes, view)
        self.user, self.t = numbers(episodes["user"]), numbers(episodes["t"])
        self.is_first_row_of_user = self.user == numbers(episodes["row"])
        self.user_code, distinct_users = encode(episodes["user"])
        self.user_count = len(distinct_users)
        self.totals = episodes.select(fields_of(schema, "users"))
        self.is_widespread = _is_widespread(episodes, view, shards)

    def widespread_users(self, shards: Array) -> Iterator[pa.Table]:
        """These go to every shard, once: from the partition that has their first row."""
        users = self.totals.filter(self.is_widespread & self.is_first_row_of_user)
        if not len(users):
            return
        bounds = np.append(np.arange(0, len(users), USERS_PER_ROW), len(users))
        count = len(bounds) - 1
        no_episode: dict[str, list[int]] = {"members": [], "times": [], "reposts": []}
        rows = pa.Table.from_pylist([no_episode] * count, self.schema).drop(["shard", "users"])
        rows = rows.append_column("users", nested(bounds, struct_of(users)))
        for shard in shards:
            yield rows.append_column("shard", pa.array(np.full(count, shard)))

    def prefixes(self, shard: int, reposts: Reposts) -> pa.Table:
        """One row for each episode among one shard's reposts."""
        repost_bounds = run_bounds(reposts.author)
        episodes = reposts.take(repost_bounds[:-1])
        needed = _needed_sources(episodes.author, reposts)
        members = self.sources[needed]
        member_bounds = np.append(np.searchsorted(needed, episodes.author), len(needed))

        first_member = np.repeat(member_bounds[:-1], np.diff(repost_bounds))
        in_prefix = {**reposts._asdict(), "follower": self.user[reposts.follower]}
        names = fields_of(self.schema, "reposts")
        for name in set(names) & set(PLACES):
            place = np.searchsorted(needed, in_prefix[name]) - first_member
            in_prefix[name] = np.where(in_prefix[name] < 0, -1, place)
        repost_table = pa.table({name: in_prefix[name] for name in names})

        user_rows = self._one_row_per_user(np.append(members, reposts.follower))
        author_rows = self.sources[episodes.author]
        user_bounds = np.append(np.searchsorted(user_rows, author_rows), len(user_rows))
        columns = {
            "shard": np.full(len(episodes.row), shard),
            "episode": episodes.episode,
            "order": episodes.order,
            "size": episodes.size,
            "members": nested(member_bounds, self.user[members]),
            "reposts": nested(repost_bounds, struct_of(repost_table)),
            "users": nested(user_bounds, struct_of(self.totals.take(user_rows))),
        }
        if "times" in self.schema.names:
            columns["times"] = nested(member_bounds, self.t[members])
        return pa.table(columns)

    def _one_row_per_user(self, rows: Array) -> Array:
        """Ascending, and without the widespread users."""
        row_of_user = np.full(self.user_count, -1)
        row_of_user[self.user_code[rows]] = rows
        chosen = row_of_user[row_of_user >= 0]
        return np.sort(chosen[~self.is_widespread[chosen]])


def _needed_sources(authors: Array, reposts: Reposts) -> Array:
    """The authors, the named parents, and the union of the reposts' ranges, ascending."""
    # The ranges ascend with the reposts, so trimming each by those before makes them disjoint.
    covered_to = np.append(0, np.maximum.accumulate(reposts.end)[:-1])
    others = ranges(np.maximum(reposts.low, covered_to), reposts.end)
    # Both parts are sorted already, which a stable sort exploits.
    needed = np.sort(np.append(authors, others), kind="stable")
    named = np.maximum(reposts.parent, reposts.voted)  # no repost has both
    return np.union1d(needed, named[named >= 0]) if named.max() >= 0 else needed


def _is_widespread(episodes: pa.Table, view: View, shards: int) -> Array:
    """Rows whose user would reach the shards more often with each episode than once for all.

    It rests on the user's totals alone, so all partitions agree.
    """
    activity, drawn = numbers(episodes["activity"]), numbers(episodes["drawn"])
    # Exposure sums the roots of the episodes' sizes, so this is at most the sum of those sizes.
    users_met = (numbers(episodes["exposure"]) / APPEAL_UNIT) ** 2 / activity
    if view.latest is not None:
        neighbours = 2 * min(view.latest, 2**31) + 1
        users_met = np.minimum(users_met, drawn + activity * neighbours)
    return (activity > 1) & (users_met * min(view.share, 1) >= 2 * shards)
