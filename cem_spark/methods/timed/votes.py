"""Recorded parents in the timed model: certain for their reposts, and a vote for those nearby."""

from dataclasses import replace

import numpy as np

from cem_spark.arrays import Array
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.links import Links, find_links, recorded_pairs
from cem_spark.shards.shard import Shard


def with_record(shard: Shard, pairs: Scored) -> Scored:
    if (shard.reposts.voted >= 0).any():
        pairs = _with_votes(shard, _with_voted_pairs(shard, pairs))
    certain = recorded_pairs(shard, pairs.links, len(pairs.q))
    return replace(pairs, q=np.where(certain, 1.0, pairs.q))


def vote_weights(shard: Shard) -> Array:
    """By repost. The more a user reposts, the more the model knows, and the less a vote weighs."""
    reposts = shard.reposts
    return np.where(reposts.voted < 0, 0, reposts.vote) / shard.totals["reposts"][reposts.follower]


def _with_votes(shard: Shard, pairs: Scored) -> Scored:
    reposts, (repost, edge, place), by_repost = shard.reposts, pairs.links, vote_weights(shard)
    weight, won = by_repost[repost], place == reposts.voted[repost]
    shift = np.bincount(edge, weight * (won - pairs.q[edge]), len(pairs.q)) / pairs.m
    return replace(
        pairs,
        q=np.clip(pairs.q + shift, 0, 1),
        p=pairs.p + weight * (won - pairs.p),
        p_outside=pairs.p_outside * (1 - by_repost),
    )


def _with_voted_pairs(shard: Shard, pairs: Scored) -> Scored:
    """New ones at q = 0. Pairs then come by follower, and links by repost."""
    reposts = shard.reposts
    voting = reposts.take((reposts.voted >= 0) & np.isin(reposts.follower, pairs.dst))
    old = shard.pair_keys(pairs.src, pairs.dst)
    keys = np.union1d(old, shard.pair_keys(shard.member[voting.voted], voting.follower))
    dst, src = np.divmod(keys, shard.user_count)
    q = np.zeros(len(keys))
    q[np.searchsorted(keys, old)] = pairs.q

    # A voted parent precedes its repost, though perhaps by more than the cap on candidates.
    named = reposts._replace(parent=np.maximum(reposts.parent, reposts.voted))
    links = find_links(replace(shard, reposts=named), src, dst)
    links = links.take(np.argsort(_keys(shard, links)))
    p = np.zeros(len(links.edge))
    p[np.searchsorted(_keys(shard, links), _keys(shard, pairs.links))] = pairs.p
    m = np.bincount(links.edge, minlength=len(keys))
    return replace(pairs, src=src, dst=dst, m=m, q=q, links=links, p=p)


def _keys(shard: Shard, links: Links) -> Array:
    return links.repost * len(shard.member) + links.place
