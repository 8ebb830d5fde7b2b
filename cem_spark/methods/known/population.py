"""Figures about the true graph, from the lists alone. Those of an inferred graph are biased."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cem_spark.arrays import Array
from cem_spark.methods.known import intervals
from cem_spark.methods.known.features import Lists


@dataclass(frozen=True)
class Population:
    follows: int  # from users who repost to users of the trace
    follows_interval: list[int]
    reciprocity: float | None  # the share of the follows among reposters that are returned
    reciprocity_interval: list[float] | None


def population(lists: Lists, sampled: Array, reposters: int) -> Population:
    """`sampled` are the known users who repost, of `reposters` in all."""
    src, dst = lists.src, lists.users[lists.owner]
    users = np.sort(sampled)
    theirs = np.isin(dst, users)
    lengths = np.bincount(np.searchsorted(users, dst[theirs]), minlength=len(users))
    follows = intervals.total_with_interval(lengths, reposters - len(users))

    # Only where both lists are known can a follow be seen to be returned.
    both = theirs & np.isin(src, users)
    if not both.any():
        return Population(*follows, None, None)
    a, b = np.searchsorted(users, src[both]), np.searchsorted(users, dst[both])
    returned, ends = np.isin(a * len(users) + b, b * len(users) + a), np.append(a, b)
    edges = np.bincount(ends, minlength=len(users))
    mutual = np.bincount(ends, np.tile(returned, 2), len(users))
    share = float(returned.mean())
    variance = intervals.jackknife((returned.sum() - mutual) / np.maximum(len(a) - edges, 1))
    unsampled = max(1 - len(users) / reposters, 1e-9)
    trials = intervals.trials_like(share, variance, edges) / unsampled
    return Population(*follows, share, intervals.around(share, trials))


def followers(known: Any, sampled: int, reposters: int) -> list[Any]:
    """A user's followers among all `reposters`, and the ends of its interval.

    `known` of the `sampled` users follow them. It may be an array, or a column of Spark's.
    """
    others, share = max(reposters - sampled, 0), known / sampled
    low, high = intervals.wilson(share, sampled / (1 + sampled / max(others, 1)))
    return [known + others * own for own in (share, low, high)]
