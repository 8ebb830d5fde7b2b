"""A reposter who relays a post speeds it up. Where nothing changed, it still comes from its author.

The model judges a source by their delay and their popularity alone. So it would give a post to any
popular account that had just reposted it, even where reposts kept coming at their earlier pace.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from cem_spark.arrays import Array
from cem_spark.methods.timed.scoring import MOST_DIRECT, Scored
from cem_spark.shards.shard import Shard

SHORTEST_SPAN = 60  # seconds, added to each span, so that no pace rests on a moment
MOST_SPEED_UP, WEIGHT = 2.0, 0.3  # the bound on its logarithm, and its weight in a pair's log odds
MOST_PRESUMED = 2 / 3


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


def with_relaying(shard: Shard, pairs: Scored, direct: float) -> Scored:
    """The pairs with a corrected q and p.

    All corrections grow with `direct`, the share of the trace's reposts that come from authors.
    """
    (repost, edge, place), ratio = pairs.links, speed_up(shard, pairs)
    of_author = place == shard.reposts.author[repost]
    # Only the reposts beyond the earlier pace can be due to the reposter.
    p = pairs.p * (1 - direct * np.minimum(1 / ratio, 1)) * ~of_author

    def by_repost(values: Array) -> Array:
        return np.bincount(repost, values, shard.repost_count)[repost]

    unlisted = np.maximum(1 - by_repost(pairs.p), 0)
    p = np.where(of_author, by_repost(pairs.p - p) + direct * unlisted, p)

    from_author = np.zeros(len(pairs.q))
    np.maximum.at(from_author, edge[of_author], p[of_author])
    evidence = np.bincount(edge, np.log(ratio).clip(-MOST_SPEED_UP, MOST_SPEED_UP), len(pairs.q))
    of_reposters = expit(logit(pairs.q) + WEIGHT * direct * evidence / np.maximum(pairs.m, 1))
    # Whoever got a post straight from its author may well follow them.
    of_authors = np.maximum(pairs.q, min(direct, MOST_DIRECT) * from_author)
    q = np.where(from_author > 0, of_authors, of_reposters)
    presumed = presumed_share(direct)
    return replace(pairs, q=q, p=(1 - presumed) * p + presumed * of_author)


def presumed_share(direct: float) -> float:
    """Of each repost's chances, the part that goes to its author whatever the timing says."""
    return min(direct, MOST_PRESUMED)
