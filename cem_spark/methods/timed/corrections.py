"""Corrections of the timed model for what it gets wrong about authors and about reposters.

All of them grow with `direct`, the share of the trace's reposts that come straight from authors.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from cem_spark.arrays import Array
from cem_spark.methods.timed.audiences import Audiences
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.shard import Shard

MOST_DIRECT = 0.5
RAISE, RAISED_TO = 14, 0.8  # the weight of reposted posts, and the highest q that they give
CROWDING = 0.2  # a repost says less about its author the more users came before it
TEMPER, TEMPERED_FROM = 10, 0.3  # how much other pairs' log odds shrink, above this q
SHORTEST_SPAN = 60  # seconds, added to each span, so that no pace rests on a moment
MOST_PRESUMED = 2 / 3


def corrected(shard: Shard, pairs: Scored, direct: float, audiences: Audiences | None) -> Scored:
    """The pairs with their final q and p."""
    of_author = pairs.links.place == shard.reposts.author[pairs.links.repost]
    p = with_relaying(shard, pairs, direct)
    # Whoever got a post straight from its author may well follow them.
    from_author = np.zeros(len(pairs.q))
    np.maximum.at(from_author, pairs.links.edge[of_author], p[of_author])
    q = with_authors_favoured(shard, pairs, direct)
    if audiences is not None:
        q = audiences.with_following(shard, pairs.dst, q)
    q = np.maximum(q, min(direct, MOST_DIRECT) * from_author)
    presumed = presumed_share(direct)
    return replace(pairs, q=q, p=(1 - presumed) * p + presumed * of_author)


def with_authors_favoured(shard: Shard, pairs: Scored, direct: float) -> Array:
    """Each pair's q, raised where dst reposted src's own posts and tempered elsewhere.

    The model gives an author the same pull as a reposter. On real platforms a repost of someone's
    own post says more, while reposting after a reposter is often just a shared taste.
    """
    repost, edge, q = pairs.links.repost, pairs.links.edge, pairs.q
    of_author = pairs.links.place == shard.reposts.author[repost]
    weights = shard.reposts.before[repost[of_author]] ** -CROWDING
    evidence = np.log1p(np.bincount(edge[of_author], weights, len(q)))
    direct, odds = min(direct, MOST_DIRECT), logit(np.minimum(q, 1 - 1e-12))
    closed = 1 - expit(-odds - RAISE * direct * evidence) / expit(-odds)  # of the way to 1
    excess = np.maximum(odds - logit(TEMPERED_FROM), 0)
    tempered = expit(odds - excess + excess / (1 + TEMPER * direct))
    return np.where(evidence > 0, q + np.maximum(RAISED_TO - q, 0) * closed, tempered)


def speed_up(shard: Shard, pairs: Scored) -> Array:
    """By link: the pace of the reposts since the source's own, over the pace until then."""
    (repost, _, place), reposts = pairs.links, shard.reposts
    since = np.maximum(reposts.high[repost] - place, 1)
    until = np.maximum(reposts.before[repost] - since, 1)
    posted, relayed = shard.member_t[reposts.author[repost]], shard.member_t[place]
    later, earlier = (
        np.maximum(span, 0) / 1e9 + SHORTEST_SPAN
        for span in (reposts.t[repost] - relayed, relayed - posted)
    )
    return np.asarray(since / later / (until / earlier))


def with_relaying(shard: Shard, pairs: Scored, direct: float) -> Array:
    """Each link's p, with a share moved to the author from reposters who did not speed the post up.

    The model judges a source by their delay and their popularity alone. So it would give a post to
    any popular account that had just reposted it, even where reposts kept their earlier pace.
    """
    (repost, _, place), ratio = pairs.links, speed_up(shard, pairs)
    of_author = place == shard.reposts.author[repost]
    # Only the reposts beyond the earlier pace can be due to the reposter.
    p = pairs.p * (1 - direct * np.minimum(1 / ratio, 1)) * ~of_author

    def by_repost(values: Array) -> Array:
        return np.bincount(repost, values, shard.repost_count)[repost]

    unlisted = np.maximum(1 - by_repost(pairs.p), 0)
    return np.where(of_author, by_repost(pairs.p - p) + direct * unlisted, p)


def presumed_share(direct: float) -> float:
    """The part of each repost's chances that goes to its author whatever the timing says."""
    return min(direct, MOST_PRESUMED)
