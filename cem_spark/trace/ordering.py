"""The rules of cleaning, on arrays: each episode's rows in order, and why any is dropped.

The result never depends on the order of the rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import (
    Array,
    encode,
    first_seen,
    latest,
    numbers,
    run_starts,
    sum_by,
    with_columns,
)
from cem_spark.erasure.exclusion import Excluded
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions


@dataclass(frozen=True)
class Rules:
    """The time window, whether first sharers stand in for authors, and who is left out."""

    window: Window = Window()
    first_sharer: bool = False
    excluded: Excluded | None = None

    @staticmethod
    def of(options: ReadOptions, excluded: Excluded | None) -> "Rules":
        return Rules(Window.of(options), options.first_sharer, excluded)


class _Rows(NamedTuple):
    episode: Array  # as codes
    user: Array
    repost: Array
    extra: Array  # a repost outside the window, an excluded user's, or not its user's first
    outside: Array  # the window
    listed: Array  # its user is excluded


def in_episodes(posts: pa.Table, rules: Rules, first_row: int) -> pa.Table:
    """The rows in order, with `tied`, `excluded`, and a `reason` if they are dropped.

    `posts` has episode, repost, pid, uid, t and cyclic, for every row of its episodes.
    """
    posts, (episode, user, repost, extra, outside, listed) = _in_order(posts, rules)
    count, t = len(posts), numbers(posts["t"].fill_null(0))
    first = latest(run_starts(episode))
    size = sum_by(first, repost & ~extra, count)[first]
    starts_a_time = run_starts(episode, repost, extra, t)
    is_first = np.arange(count) == first
    before = np.where(is_first, 0, np.maximum(latest(starts_a_time) - first, 1))
    # An original known only by name takes the time of its first repost.
    dated = numbers(posts["t"].is_valid())
    posted = t[np.where(dated[first] | (size == 0), first, first + 1)]

    no_author, no_reposts = repost[first], size == 0
    excluded = listed | (listed[first] & ~no_author)
    reasons = {
        "outside_window": (repost | no_reposts) & outside,
        "excluded_user": excluded,
        "repost_cycle": no_author & numbers(posts["cyclic"]),
        "unknown_original": no_author,
        "self_repost": extra & (user == user[first]),
        "repeated_repost": extra,
        "never_reposted": no_reposts,
    }
    reason = np.select(list(reasons.values()), range(len(reasons)), len(reasons))
    columns = {
        "row": first_row + np.arange(count),
        "t": np.where(dated, t, posted),
        "posted": posted,
        "before": before.astype(np.int32),
        "size": size,
        "reason": pa.array([*reasons, None]).take(reason),
        "excluded": excluded,
        "tied": repost & (~starts_a_time | (t == posted)),
    }
    return with_columns(posts, columns)


def _in_order(posts: pa.Table, rules: Rules) -> tuple[pa.Table, _Rows]:
    """The author first, whatever the clocks say, then the reposts by time, then the extra ones."""
    code, names = encode(posts["episode"])
    episode, repost = numbers(pc.rank(names)).astype(np.int64)[code], numbers(posts["repost"])
    listed = rules.excluded.holds(posts["uid"]) if rules.excluded else np.zeros(len(posts), bool)
    if rules.first_sharer:
        earliest_first = _by_time(posts, episode, repost, listed)
        repost[earliest_first] = ~run_starts(episode[earliest_first])

    user, users = encode(posts["uid"])
    outside = rules.window.excludes(posts["t"])
    extra = repost & (outside | listed)
    order = _by_time(posts, episode, repost, extra)
    extra[order] |= ~first_seen(pa.array((episode * len(users) + user)[order]))
    order = order[np.argsort((2 * episode + extra)[order], kind="stable")]
    rows = episode, user, repost, extra, outside, listed
    return posts.take(order), _Rows(*(column[order] for column in rows))


def _by_time(posts: pa.Table, episode: Array, *flags: Array) -> Array:
    """A total order: by episode, by each flag (false first), by time, and then by the ids."""
    group = episode
    for flag in flags:
        group = 2 * group + flag
    keys = posts.select(["t", "uid", "pid"]).add_column(0, "group", pa.array(group))
    return numbers(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))
