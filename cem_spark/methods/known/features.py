"""What the pair model sees of a candidate pair. All of it is found inside the follower's shard."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from cem_spark.arrays import Array, offsets_of, run_bounds
from cem_spark.compiling import kernel
from cem_spark.methods.timed.audiences import Audiences, sizes
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.links import find_links
from cem_spark.shards.shard import Shard

LATER_USERS = 1000  # of an episode, that are searched for the reverse pair
RECORDED = "recorded"  # such a pair is an edge, whatever its other features
TOTALS = ("activity", "reposts", "drawn", "exposure")
Features = Iterator[tuple[str, Array]]


@dataclass(frozen=True)
class Lists:
    """The follow lists that the model learns from. Users are as their numbers."""

    users: Array  # whose lists they are
    owner: Array  # by edge, into `users`
    src: Array  # by edge


def reverse_counts(whole: Shard, src: Array, dst: Array) -> tuple[Array, Array]:
    """How often src came after dst, and how often that was in a post of dst's."""
    rows = whole.reposts
    low = np.maximum(rows.high, rows.author + 1)
    later = rows._replace(low=low, high=np.minimum(rows.end, low + LATER_USERS))
    links = find_links(replace(whole, reposts=later), src, dst)
    links = links.take(links.place != rows.author[links.repost])
    in_own_post = links.edge[rows.before[links.repost] == 0]
    return np.bincount(links.edge, minlength=len(src)), np.bincount(in_own_post, minlength=len(src))


def features(whole: Shard, shard: Shard, pairs: Scored, lists: Lists) -> Features:
    """One at a time, so that no matrix is held. `shard` has the reposts that the links number."""
    src, dst, links, reposts = pairs.src, pairs.dst, pairs.links, shard.reposts

    def summed(values: Array) -> Array:
        return np.bincount(links.edge, values, len(src))

    def least(values: Array) -> Array:
        found = np.full(len(src), np.inf)
        np.minimum.at(found, links.edge, values.astype(float))
        return np.log1p(np.maximum(found, 0))  # a recorded parent may come after its child

    odds = logit(np.clip(pairs.q, 1e-6, 1 - 1e-6))
    yield "timed_log_odds", odds
    yield "timed_log_odds_above_0", np.maximum(odds, 0)
    yield "timed_reposts_carried", np.log1p(summed(pairs.p))
    yield "timed_followees", np.log(np.bincount(dst, pairs.q)[dst] + 1e-6)

    rank, before = links.place - reposts.author[links.repost], reposts.before[links.repost]
    direct = summed(rank == 0)
    yield "m", np.log1p(pairs.m)
    yield "direct", np.log1p(direct)
    yield "direct_once", direct > 0
    yield "direct_twice", direct > 1
    yield "direct_early", np.log1p(summed((rank == 0) / np.sqrt(before)))
    yield "share_of_predecessors", np.log(summed(1 / before))
    delay = np.maximum(reposts.t[links.repost] / 1e9 - shard.member_t[links.place] / 1e9, 0)
    yield "least_delay", least(delay)
    yield "mean_delay", summed(np.log1p(delay)) / pairs.m
    yield "fewest_between", least(reposts.high[links.repost] - 1 - links.place)
    yield "least_rank", least(rank)
    yield "fewest_predecessors", least(before)
    yield "smallest_episode", least(reposts.size[links.repost])

    after, returned = reverse_counts(whole, src, dst)
    yield "reverse_m", np.log1p(after)
    yield "reverse_direct", np.log1p(returned)
    yield "reverse_direct_once", returned > 0
    total = _totals(shard)
    yield "m_of_dst_reposts", pairs.m / total["reposts"][dst]
    yield "meetings_of_src_activity", (pairs.m + after) / total["activity"][src]
    yield "direct_of_src_posts", direct / (total["posts"][src] + 1)
    yield "direct_of_dst_reposts", direct / total["reposts"][dst]
    yield from of_totals(shard, src, dst)
    yield from _from_lists(shard, pairs, direct, lists)


def of_totals(shard: Shard, src: Array, dst: Array) -> Features:
    for name, values in _totals(shard).items():
        logarithms = np.log1p(values)
        yield f"src_{name}", logarithms[src]
        yield f"dst_{name}", logarithms[dst]


def _totals(shard: Shard) -> dict[str, Array]:
    totals = {name: shard.totals[name] for name in TOTALS}
    return {**totals, "posts": totals["activity"] - totals["reposts"]}


def from_counts(shard: Shard, pairs: Scored, audiences: Audiences) -> Features:
    """An unknown count is taken as typical, and marked."""
    followers, following = sizes(shard, "followers"), sizes(shard, "following")
    yield "src_followers_unknown", np.isnan(followers)[pairs.src]
    yield "dst_following_unknown", np.isnan(following)[pairs.dst]
    followers = np.nan_to_num(followers, nan=round(audiences.typical_followers))
    following = np.nan_to_num(following, nan=audiences.typical_following)
    yield "src_followers", np.log(followers)[pairs.src]
    yield "dst_following", np.log(following)[pairs.dst]

    size, reposts = followers[shard.member].astype(np.int64), shard.reposts
    summed = offsets_of(size)
    of_predecessors = size[reposts.author] + summed[reposts.high] - summed[reposts.low]
    share = np.minimum(size[pairs.links.place] / of_predecessors[pairs.links.repost], 1)
    yield "share_of_followers", np.log(np.bincount(pairs.links.edge, share, len(pairs.q)))


class Overlap(NamedTuple):
    """By pair: what the known lists say, always leaving out dst's own."""

    followers: Array  # known users who follow src
    common: Array  # and dst too
    common_rare: Array  # the same, with long lists counting less
    alike: Array  # the share who follow src, of known users who follow what dst seems to
    via: Array  # known followers of src whom dst seems to follow
    back: Array  # 1 if src is known to follow dst, -1 if known not to


def _from_lists(shard: Shard, pairs: Scored, direct: Array, lists: Lists) -> Features:
    owner, listed = lists.owner.astype(np.int64), lists.src
    list_of = np.full(shard.user_count, -1)
    list_of[lists.users] = np.arange(len(lists.users))
    followers = np.bincount(listed, minlength=shard.user_count)
    lengths = np.bincount(owner, minlength=len(lists.users)).astype(float)
    found = _overlap(
        src=pairs.src,
        dst=pairs.dst,
        bounds=run_bounds(pairs.dst),
        q=pairs.q,
        weight=pairs.q * (1 + direct),
        starts=offsets_of(followers),
        owner=owner[np.lexsort((owner, listed))],
        list_of=list_of,
        lengths=lengths,
    )
    yield "known_followers_of_src", np.log1p(found.followers)
    yield "known_followers_of_dst", np.log1p(followers)[pairs.dst]
    yield "known_common", np.log1p(found.common)
    yield "known_common_rare", np.log1p(10 * found.common_rare)
    yield "known_cosine", found.common / np.sqrt((found.followers + 1) * (followers[pairs.dst] + 1))
    yield "known_alike", np.log(found.alike + 0.01)
    yield "known_via", np.log1p(3 * found.via)
    yield "known_follows_back", found.back > 0
    yield "known_not_back", found.back < 0


@kernel
def _overlap(
    src: Array,
    dst: Array,
    bounds: Array,
    q: Array,
    weight: Array,
    starts: Array,
    owner: Array,
    list_of: Array,
    lengths: Array,
) -> Overlap:
    """owner[starts[u] : starts[u + 1]] are the lists that hold user u."""
    n = len(src)
    found = Overlap(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))
    rarity = 1 / np.log(lengths + 2) ** 2
    likeness, holds_dst = np.zeros_like(lengths), np.zeros_like(lengths)
    followed = np.zeros_like(lengths)
    for f in range(len(bounds) - 1):
        follower = dst[bounds[f]]
        likeness[:], holds_dst[:], followed[:] = 0, 0, 0
        for k in owner[starts[follower] : starts[follower + 1]]:
            holds_dst[k] = 1
        for i in range(bounds[f], bounds[f + 1]):
            for k in owner[starts[src[i]] : starts[src[i] + 1]]:
                likeness[k] += weight[i] * (k != list_of[follower])
            if list_of[src[i]] >= 0:
                followed[list_of[src[i]]] = q[i]
                found.back[i] = 2 * holds_dst[list_of[src[i]]] - 1
        total = 1e-9
        for k in range(len(lengths)):
            likeness[k] *= likeness[k] / (lengths[k] + 1)
            total += likeness[k]
        for i in range(bounds[f], bounds[f + 1]):
            for k in owner[starts[src[i]] : starts[src[i] + 1]]:
                if k != list_of[follower]:
                    found.followers[i] += 1
                    found.common[i] += holds_dst[k]
                    found.common_rare[i] += holds_dst[k] * rarity[k]
                    found.alike[i] += likeness[k] / total
                    found.via[i] += followed[k]
    return found
