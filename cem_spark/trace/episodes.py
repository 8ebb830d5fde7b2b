"""One partition's episodes as arrays, with what the whole trace knows of their users."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, encode, latest, numbers, stable_hash, sum_by
from cem_spark.spark.parts import totals

USER_TOTALS = ("activity", "reposts", "drawn", "reach", "exposure")
APPEAL_UNIT = 1024  # an episode's appeal, the root of its size, is summed as an integer
TIME = pa.timestamp("us", "UTC")


@dataclass
class Episodes:
    """Rows are sorted by episode, the author first and then the reposters by time."""

    partition: int
    table: pa.Table  # the EPISODES schema
    user: Array  # (rows,) index into `users`
    users: pa.Table  # uid, key (its hash), and the USER_TOTALS
    counted: Array  # (users,) true in exactly one of the partitions that hold the user
    counts: Counter[str]  # this partition's part of the trace's statistics

    @property
    def before(self) -> Array:
        return numbers(self.table["before"])

    @property
    def author(self) -> Array:
        """For each row, the row of its episode's author."""
        return latest(self.before == 0)

    def of_user(self, column: str) -> Array:
        return numbers(self.users[column])[self.user]


def user_shares(table: pa.Table) -> pa.Table:
    """Per user: the episodes joined, the reposts made, and the reposts their originals drew.

    Reach sums the appeal of the episodes they wrote, and exposure of all they joined.
    """
    user, names = encode(table["uid"])
    is_repost = numbers(table["before"]) > 0
    author = latest(~is_repost)
    appeal = np.round(np.sqrt(np.bincount(author)[author] - 1) * APPEAL_UNIT)
    return pa.table(
        {
            "uid": names,
            "activity": np.bincount(user, minlength=len(names)),
            "reposts": sum_by(user, is_repost, len(names)),
            "drawn": sum_by(user[author], is_repost, len(names)),
            "reach": sum_by(user, appeal * ~is_repost, len(names)),
            "exposure": sum_by(user, appeal, len(names)),
        }
    )


def annotate(partition: int, table: pa.Table, answers: list[Any]) -> Episodes:
    """Join `table` to the trace-wide totals of its `user_shares`."""
    user, names = encode(table["uid"])
    total = {name: totals(answers, name) for name in USER_TOTALS}
    users = pa.table({"uid": names, "key": stable_hash(names), **total})
    counted_here = totals(answers, "first") == 1
    episodes = int((numbers(table["before"]) == 0).sum())
    counts = Counter(
        users=int(counted_here.sum()),
        authors=int((counted_here & (total["drawn"] > 0)).sum()),
        reposters=int((counted_here & (total["reposts"] > 0)).sum()),
        episodes=episodes,
        reposts=table.num_rows - episodes,
    )
    return Episodes(partition, table, user, users, counted_here, counts)


def timestamps(nanoseconds: pa.ChunkedArray) -> pa.Array:
    """Spark's timestamps stop at microseconds."""
    return pa.array(numbers(nanoseconds) // 1000).cast(TIME)
