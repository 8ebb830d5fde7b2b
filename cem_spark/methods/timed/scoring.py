"""The timed model's scores for one shard's pairs."""

from dataclasses import dataclass

import numpy as np

from cem_spark.arrays import Array
from cem_spark.methods.timed import beliefs
from cem_spark.shards.links import Links
from cem_spark.shards.shard import Shard


@dataclass(frozen=True)
class Scored:
    """Pairs follower by follower, with users as their numbers."""

    src: Array
    dst: Array
    m: Array
    q: Array
    links: Links
    p: Array  # by link: the chance that the repost came this way
    p_outside: Array  # by repost
    candidates: int  # all pairs that were weighed

    def columns(self) -> dict[str, Array]:
        sigma = np.bincount(self.links.edge, self.p, len(self.m)) / np.maximum(self.m, 1)
        return {"src": self.src, "dst": self.dst, "m": self.m, "sigma": sigma, "q": self.q}

    def followed_by(self, other: "Scored") -> "Scored":
        later = other.links._replace(edge=other.links.edge + len(self.m))
        names = ("src", "dst", "m", "q", "p")
        return Scored(
            **{name: np.append(getattr(self, name), getattr(other, name)) for name in names},
            links=Links(*map(np.append, self.links, later)),
            p_outside=self.p_outside,
            candidates=self.candidates,
        )


def score_pairs(
    shard: Shard,
    terms: beliefs.Terms,
    floor: float,
    per_repost: int = 0,
    followers: Array | None = None,
) -> Scored:
    """The pairs that `beliefs.decide` lists, for the users marked in `followers` or for all."""
    spans = beliefs.spans_of(shard)
    if followers is not None:
        chosen = followers[shard.reposts.follower[spans.first]]
        spans = beliefs.Spans(spans.first[chosen], spans.last[chosen])
    found = beliefs.decide(
        shard.member, shard.member_t, shard.reposts, spans, terms, floor, per_repost
    )
    return Scored(
        **{name: found.pairs[name].copy() for name in ("src", "dst", "m", "q")},
        links=Links(*(found.links[name].copy() for name in Links._fields)),
        p=found.links["p"].copy(),
        p_outside=found.p_outside,
        candidates=found.candidates,
    )
