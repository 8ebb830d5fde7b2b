"""Which edges of a graph could have carried which reposts."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, numbers, offsets_of
from cem_spark.compiling import kernel
from cem_spark.shards.candidates import Reposts
from cem_spark.shards.shard import Shard


class Links(NamedTuple):
    """One entry for each repost and each followee who precedes it."""

    repost: Array
    edge: Array
    place: Array  # of the followee, in the shard's members

    def take(self, chosen: Array) -> "Links":
        return Links(self.repost[chosen], self.edge[chosen], self.place[chosen])


LINK = np.dtype([(name, np.int64) for name in Links._fields])


def find_links(shard: Shard, src: Array, dst: Array) -> Links:
    """The reposts that each edge could have carried. The edges are distinct, and numbered.

    A recorded parent precedes its repost, whatever the clocks say.
    """
    order = np.lexsort((src, dst))
    bounds = offsets_of(np.bincount(dst, minlength=shard.user_count))
    followees = src[order].astype(np.int64)

    def matches(reposts: Reposts, chosen: Array) -> Array:
        by_episode = chosen[np.argsort(reposts.author[chosen], kind="stable")]
        return _match(shard.member, reposts, by_episode, bounds, followees)

    reposts = shard.reposts
    found = matches(reposts, np.arange(shard.repost_count))
    in_range = (reposts.low <= reposts.parent) & (reposts.parent < reposts.high)
    beyond = np.flatnonzero((reposts.parent > reposts.author) & ~in_range)
    if len(beyond):
        found = np.append(found, matches(shard.with_recorded_parents_only().reposts, beyond))
    return Links(found["repost"], order[found["edge"]], found["place"])


def is_recorded(shard: Shard, links: Links) -> Array:
    """For each link, whether the trace records that the repost came this way."""
    return np.equal(links.place, shard.reposts.parent[links.repost])


def explained_as_recorded(shard: Shard, links: Links) -> Array:
    """For each repost, whether it has a link from its recorded parent."""
    return explained(shard.repost_count, links.take(is_recorded(shard, links)))


def recorded_pairs(shard: Shard, links: Links, pairs: int) -> Array:
    return np.bincount(links.edge[is_recorded(shard, links)], minlength=pairs) > 0


def links_of(shard: Shard, edges: pa.Table) -> Links:
    """The links of the numbered `edges`, whose users need not be in the trace."""
    src, dst = numbers(edges["src"]), numbers(edges["dst"])
    known = ((src >= 0) & (dst >= 0)).nonzero()[0]
    links = find_links(shard, src[known], dst[known])
    return links._replace(edge=known[links.edge])


def explained(reposts: int, links: Links, is_edge: Array | None = None) -> Array:
    """For each repost, whether it has a link; with `is_edge`, one from a pair marked there."""
    found = links.repost if is_edge is None else links.repost[is_edge[links.edge]]
    return np.bincount(found, minlength=reposts) > 0


@kernel
def _match(member: Array, reposts: Reposts, by_episode: Array, bounds: Array, src: Array) -> Array:
    """Walks the shorter of a repost's sources and its followees: either can be huge."""
    found = np.empty(1024, LINK)
    count = marked = 0
    place = np.full(len(bounds), -1, np.int64)
    for r in by_episode:
        author, low, high = reposts.author[r], reposts.low[r], reposts.high[r]
        first, last = bounds[reposts.follower[r]], bounds[reposts.follower[r] + 1]
        while count + last - first > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        if last - first <= 8 * (high - low + 1):
            # Episodes come in member order, so marks left by earlier ones lie below `author`.
            for k in range(max(marked, author), max(high, author + 1)):
                place[member[k]] = k
            marked = max(marked, high)
            for e in range(first, last):
                k = place[src[e]]
                if k == author or low <= k < high:
                    found[count].repost, found[count].edge, found[count].place = r, e, k
                    count += 1
        else:
            for i in range(low - 1, high):
                k = i if i >= low else author
                e = first + np.searchsorted(src[first:last], member[k])
                if e < last and src[e] == member[k]:
                    found[count].repost, found[count].edge, found[count].place = r, e, k
                    count += 1
    return found[:count]
