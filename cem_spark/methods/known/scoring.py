"""A shard's edges: the known users' from their lists, everyone else's from the two models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.special import expit, logit

from cem_spark.arrays import Array, numbers
from cem_spark.methods.fit import GraphCounters, output_schema, tagged_output, use_of, use_of_links
from cem_spark.methods.known import estimate
from cem_spark.methods.known.examples import Candidates
from cem_spark.methods.known.features import Lists
from cem_spark.methods.known.model import PairModel
from cem_spark.methods.known.suggestions import Suggester
from cem_spark.methods.timed import fit as timed
from cem_spark.methods.timed.scoring import Scored
from cem_spark.parents import choices
from cem_spark.settings import Settings
from cem_spark.shards.links import explained, explained_as_recorded, find_links, is_recorded
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters, unions


@dataclass(frozen=True)
class Counters:
    reposts: int = 0  # of the known users
    unexplained: int = 0  # of those
    others_unexplained: int = 0
    denied_parents: int = 0
    inactive: int = 0  # inferred edges that are no active pair


OUTPUT = output_schema(
    [*timed.SCORES, ("known", pa.bool_()), ("core", pa.bool_())],
    parents=choices.CHOICES.schema,
    timed=counters.schema_of(timed.Counters),
    known=counters.schema_of(Counters),
)


@dataclass(frozen=True)
class Scorer:
    """All that a shard needs, none of which grows with the trace."""

    candidates: Candidates
    lists: Lists
    model: PairModel
    suggester: Suggester
    list_model: PairModel | None  # of the suggested pairs, if they are of any use
    cut: float
    core_cut: float
    settings: Settings


def score_shard(scorer: Scorer, whole: Shard, known: pa.Table) -> Iterator[pa.Table]:
    """A shard's edges. `known` has its known users, with their edges or a null src."""
    src, dst = numbers(known["src"].fill_null(-1)), numbers(known["dst"])
    is_known_user = np.isin(np.arange(whole.user_count), dst)
    shard, guessed = scorer.candidates.of(whole, ~is_known_user)
    by_known_user = is_known_user[shard.reposts.follower]

    q = scorer.model.probability(scorer.candidates.features(whole, shard, guessed, scorer.lists))
    guessed = _rescored(guessed, q)
    added = np.zeros(len(q), bool)
    if scorer.settings.repairs:
        added = _repair(shard, guessed, ~by_known_user, scorer.cut)
    listed = added | (q >= timed.lowest_listed(scorer.settings, scorer.cut))

    # Edges that could carry no repost may be many, so they go out at once.
    suggested = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for own_src, own_dst, own_q, is_active in _suggested_edges(scorer, whole, guessed):
        suggested.append((own_src[is_active], own_dst[is_active], own_q[is_active]))
        yield from _inactive(own_src[~is_active], own_dst[~is_active], own_q[~is_active])
    more = _as_suggested(shard, *map(np.concatenate, zip(*suggested, strict=True)))

    given = _as_known(shard, src[src >= 0], dst[src >= 0])
    both = guessed.followed_by(more).followed_by(given)
    place, use = np.arange(len(both.q)), use_of(shard, both.links, len(both.q))
    sure = np.ones(len(both.q) - len(q), bool)
    pairs = {
        **both.columns(),
        **use,
        "known": place >= len(q) + len(more.q),
        "edge": np.append(added | (q > scorer.cut), sure) | use["recorded"],
        "repaired": np.append(added, ~sure),
    }
    core = added | (_without_the_sources_list(scorer, shard, guessed) > scorer.core_cut)
    pairs["core"] = np.concatenate([core, np.zeros(len(more.q), bool), given.m > 0])
    yield from tagged_output(OUTPUT, shard, pairs, both.links, np.append(listed, sure))

    unexplained = ~explained(shard.repost_count, both.links, pairs["edge"])
    p_outside = np.where(by_known_user, unexplained, guessed.p_outside)
    confirmed = explained_as_recorded(shard, both.links)
    counted = Counters(
        denied_parents=int(((shard.reposts.parent >= 0) & ~confirmed).sum()),
        reposts=int(by_known_user.sum()),
        unexplained=int(unexplained[by_known_user].sum()),
        others_unexplained=int(unexplained[~by_known_user].sum()),
    )
    yield from unions.tagged_rows(
        OUTPUT,
        parents=choices.choose_within(shard, both.links, both.p, pairs["edge"], p_outside),
        timed=counters.as_table(timed.Counters.of(guessed.candidates, p_outside)),
        known=counters.as_table(counted),
    )


def _without_the_sources_list(scorer: Scorer, shard: Shard, pairs: Scored) -> Array:
    """Each pair's q as if src's list were not known.

    Only a known user is seen to follow back, so known users would else have the most followers.
    """
    lists, weights = scorer.lists, scorer.model.weights
    given = shard.pair_keys(lists.src, lists.users[lists.owner])
    follows_back = np.isin(shard.pair_keys(pairs.dst, pairs.src), given)
    gained = np.where(follows_back, weights["known_follows_back"], weights["known_not_back"])
    return expit(logit(pairs.q) - gained * np.isin(pairs.src, lists.users))


def _suggested_edges(
    scorer: Scorer, whole: Shard, guessed: Scored
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Their src, dst and q, and whether each is an active pair, a part at a time."""
    if scorer.list_model is None:
        return
    for src, dst, features in scorer.suggester.suggest(whole, guessed):
        q = scorer.list_model.probability(iter(features.items()))
        edge = q > scorer.cut
        yield src[edge], dst[edge], q[edge], features["active"][edge]


def _inactive(src: Array, dst: Array, q: Array) -> Iterator[pa.Table]:
    none, nothing = np.zeros(len(q), bool), np.empty(0, np.int64)
    pairs = {
        **{"src": src, "dst": dst, "q": q, "m": none.astype(int), "sigma": none.astype(float)},
        **use_of_links(nothing, nothing, nothing.astype(bool), len(q)),
        **{"known": none, "core": none, "edge": ~none, "repaired": none},
    }
    return unions.tagged_rows(
        OUTPUT,
        pairs=pa.table(pairs),
        graph=counters.as_table(GraphCounters(len(q))),
        known=counters.as_table(Counters(inactive=len(q))),
    )


def _as_suggested(shard: Shard, src: Array, dst: Array, q: Array) -> Scored:
    """The timed model saw no chance that they carried a repost."""
    links = find_links(shard, src, dst)
    m, p = np.bincount(links.edge, minlength=len(src)), np.zeros(len(links.edge))
    return Scored(src, dst, m, q, links, p, p_outside=np.empty(0), candidates=0)


def _rescored(pairs: Scored, q: Array) -> Scored:
    """The pairs with the pair model's q, and each repost's chances shifted to those that gained."""
    repost = pairs.links.repost
    weight = pairs.p * (q / np.maximum(pairs.q, 1e-12))[pairs.links.edge]
    before, after = np.bincount(repost, pairs.p)[repost], np.bincount(repost, weight)[repost]
    return replace(pairs, q=q, p=weight * before / np.maximum(after, 1e-300))


def _repair(shard: Shard, pairs: Scored, to_explain: Array, cut: float) -> Array:
    """Which pairs to add so that the reposts marked in `to_explain` are explained."""
    renumbered = np.cumsum(to_explain) - 1
    links = pairs.links._replace(repost=renumbered[pairs.links.repost])
    return estimate.repair(int(to_explain.sum()), links, pairs.q, cut, pairs.src)


def _as_known(shard: Shard, src: Array, dst: Array) -> Scored:
    """The followees who precede a repost share it equally, unless its recorded parent is one."""
    links = find_links(shard, src, dst)
    has_rival = explained_as_recorded(shard, links)[links.repost] & ~is_recorded(shard, links)
    links = links.take(~has_rival)
    return Scored(
        src=src,
        dst=dst,
        m=np.bincount(links.edge, minlength=len(src)),
        q=np.ones(len(src)),
        links=links,
        p=1 / np.bincount(links.repost)[links.repost],
        p_outside=np.empty(0),
        candidates=0,
    )
