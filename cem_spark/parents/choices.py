"""The choice of each repost's parent, among the followees who precede it."""

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array
from cem_spark.shards import by_episode
from cem_spark.shards.links import Links, explained_as_recorded, is_recorded
from cem_spark.shards.shard import Shard
from cem_spark.trace.episodes import UNKNOWN

FOUND = [("alternatives", pa.int64()), ("p_parent", pa.float64()), ("p_outside", pa.float64())]
CHOICES = by_episode.packing_of(
    [
        ("chosen", pa.int32()),  # the parent's number
        *FOUND,
        # The part of the chances that went to the author only for want of evidence. The parent
        # model shares it out among all predecessors, for which it needs their follower counts.
        ("presumed", pa.float64()),
        ("followers", pa.int64()),
    ]
)


def choose(
    shard: Shard,
    links: Links,
    weight: Array,
    p_outside: Array | None = None,
    presumed: Array | float = 0.0,
) -> pa.Table:
    """Each repost's parent: its recorded link, then its heaviest, then its latest.

    With `p_outside`, the weights are probabilities and are reported.
    """
    count = shard.repost_count
    best = _highest(links.repost, count, is_recorded(shard, links), weight, links.place)
    followees = np.bincount(links.repost, minlength=count)
    parent, p_parent = np.zeros(count, np.int64), np.zeros(count)
    parent[links.repost[best]] = shard.member[links.place[best]]
    p_parent[links.repost[best]] = weight[best]
    certain = explained_as_recorded(shard, links)
    no_chances = ~certain & (p_outside is None)
    counts = shard.totals.get("followers")
    columns = [
        shard.reposts.row,
        pa.array(parent, mask=followees == 0),
        np.where(certain, 0, np.maximum(followees - 1, 0)),
        pa.array(np.where(certain, 1.0, p_parent), mask=no_chances | (followees == 0)),
        pa.array(np.where(certain, 0.0, 0.0 if p_outside is None else p_outside), mask=no_chances),
        np.where(certain, 0.0, presumed),
        np.full(count, UNKNOWN) if counts is None else counts[shard.reposts.follower],
    ]
    return by_episode.packed(CHOICES, pa.table(columns, CHOICES.columns))


def _highest(repost: Array, count: int, *keys: Array) -> Array:
    """The link of each repost with the highest key. Each further key breaks the ties left."""
    left = np.arange(len(repost))
    for key in keys:
        own, highest = key[left].astype(float), np.full(count, -np.inf)
        np.maximum.at(highest, repost[left], own)
        left = left[own == highest[repost[left]]]
    return left


def choose_within(
    shard: Shard,
    links: Links,
    p: Array,
    is_edge: Array,
    outside: Array,
    presumed: Array | float = 0.0,
) -> pa.Table:
    """Each repost's parent among the links of the pairs that became edges."""
    kept = is_edge[links.edge]
    return choose(shard, links.take(kept), p[kept], outside, presumed)
