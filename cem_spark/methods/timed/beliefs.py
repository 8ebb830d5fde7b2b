"""Belief propagation over one follower's candidates, compiled.

A repost's likelihood is linear in the edges, so its message to each has a closed form. Followers
are independent given the model, so nothing is kept between passes.
"""

from typing import NamedTuple

import numpy as np

from cem_spark.arrays import Array
from cem_spark.compiling import fast_step, kernel, step
from cem_spark.shards.candidates import Reposts
from cem_spark.shards.shard import Shard

BINS = 32
BIN_EDGES = (2 ** np.arange(BINS + 1) - 1) * 10**9  # 0 s, 1 s, 3 s, 7 s ... in nanoseconds
UNIT = 2**20  # sums are kept as integers, so that their order cannot matter
ROUNDS = 3
MAX_PRIOR = 0.9
# Users with the same tastes meet again and again without following each other, so their
# meetings are not independent evidence. The evidence is raised to this power.
TRUST = 0.85


class Terms(NamedTuple):
    """The model at one shard's users and reposts."""

    prior: Array  # by source, before the follower's activity
    exposure: Array  # by source: the reposts expected along an edge, likewise
    activity: Array  # by follower
    delay: Array  # by bin: the rate along an edge, before activity and appeal
    age: Array  # by repost: the bin of its delay after the author
    outside: Array  # by repost: the rate from outside the graph


class Sums(NamedTuple):
    """In multiples of 1 / UNIT."""

    delays: Array  # reposts along edges, by bin
    outside_ages: Array  # reposts from outside, by bin
    used: Array  # (1,) edges that carried at least one repost
    direct: Array  # (1,) reposts that came from the author


class Beliefs(NamedTuple):
    """One follower's. An entry is a repost with one candidate; the author's comes first."""

    bounds: Array  # of each repost's entries
    column: Array  # by entry, into `source`
    p: Array  # by entry: the probability that the repost came from this candidate
    bin_bounds: Array  # (reposts, BINS + 1) descending: entries by bin of delay
    source: Array
    prior: Array  # by column: the chance of the edge, before any evidence
    unseen: Array  # by column: the odds of the edge had there been no repost
    odds: Array  # by column
    p_outside: Array  # by repost


class Spans(NamedTuple):
    """Each follower's reposts."""

    first: Array
    last: Array


# A source's terms, and its unseen odds at the last activity, in one line of the cache.
MEMO = np.dtype([(name, float) for name in ("prior", "exposure", "activity", "odds")])
PAIR = np.dtype([*((name, np.int64) for name in ("src", "dst", "m")), ("q", float)])
LINK = np.dtype([*((name, np.int64) for name in ("repost", "edge", "place")), ("p", float)])


class Decided(NamedTuple):
    pairs: Array  # PAIR
    links: Array  # LINK
    p_outside: Array  # by repost
    candidates: int  # all pairs that were weighed


def spans_of(shard: Shard) -> Spans:
    """Equally busy followers come together and share their priors, an episode's most of all."""
    bounds = shard.bounds
    order = np.lexsort((shard.reposts.high[bounds[:-1]], np.diff(bounds)))
    return Spans(bounds[order], bounds[order + 1])


def delay_bins(nanoseconds: Array) -> Array:
    return np.clip(np.searchsorted(BIN_EDGES, nanoseconds, side="right") - 1, 0, BINS - 1)


@fast_step
def _send(
    column: Array, rate: Array, message: Array, p: Array, odds: Array, outside: float
) -> float:
    """Update one repost's messages and its candidates' odds. Returns the chance of the outside.

    Gathers, arithmetic and scatters have separate loops so that the arithmetic is vectorised.
    """
    for k in range(len(p)):
        p[k] = odds[column[k]]
    total = outside
    for k in range(len(p)):
        p[k] = rate[k] * p[k] / (p[k] + message[k])  # the belief without this repost
        total += p[k]
    change = np.empty(len(p))
    for k in range(len(p)):
        new = 1 + rate[k] / max(total - p[k], outside)
        change[k], message[k] = new / message[k], new
        p[k] *= 1 / total
    for k in range(len(p)):
        odds[column[k]] = min(odds[column[k]] * change[k], 1e200)
    return outside / total


@step
def _copy(values: Array, to: Array) -> None:
    for k in range(len(values)):
        to[k] = values[k]


@step
def _memo(terms: Terms) -> Array:
    memo = np.zeros(len(terms.prior), MEMO)
    for user in range(len(memo)):
        memo[user].prior, memo[user].exposure = terms.prior[user], terms.exposure[user]
    return memo


@step
def _priors(memo: Array, source: Array, activity: float) -> tuple[Array, Array]:
    """`Beliefs.prior` and `unseen`. The first loop has no branch, so its cache misses overlap."""
    prior, unseen = np.empty(len(source)), np.empty(len(source))
    for c in range(len(source)):
        prior[c] = min(max(memo[source[c]].prior * activity, 1e-12), MAX_PRIOR)
    for c in range(len(source)):
        entry = memo[source[c]]
        if entry.activity != activity:
            passed_over = np.exp(-min(entry.exposure * activity, 200.0))
            entry.activity, entry.odds = activity, prior[c] / (1 - prior[c]) * passed_over
        unseen[c] = entry.odds
    return prior, unseen


@step
def _number(users: Array, slot: Array) -> tuple[Array, Array]:
    """Each entry's column, and each column's user. `slot` is scratch space by user."""
    column, source = np.empty(len(users), np.uint32), np.empty(len(users), np.uint32)
    for k in range(len(users)):
        slot[users[k]] = len(users)  # fetches them all at once
    columns = 0
    for k in range(len(users)):
        column[k] = min(slot[users[k]], columns)
        slot[users[k]], source[columns] = column[k], users[k]
        columns += column[k] == columns
    return column, source[:columns]


@step
def _believe(
    member: Array,
    member_t: Array,
    reposts: Reposts,
    first: int,
    last: int,
    terms: Terms,
    slot: Array,
    memo: Array,
) -> Beliefs:
    activity = terms.activity[reposts.follower[first]]
    bounds = np.zeros(last - first + 1, np.int64)
    for r in range(first, last):
        bounds[r - first + 1] = bounds[r - first] + 1 + reposts.high[r] - reposts.low[r]
    users, rate = np.empty(bounds[-1], np.uint32), np.empty(bounds[-1])
    bin_bounds = np.empty((last - first, BINS + 1), np.int64)
    for r in range(first, last):
        start, scale = bounds[r - first] + 1, activity * np.sqrt(reposts.size[r])
        users[start - 1] = member[reposts.author[r]]
        rate[start - 1] = scale * terms.delay[terms.age[r]]
        _copy(member[reposts.low[r] : reposts.high[r]], users[start:])
        times = member_t[reposts.low[r] : reposts.high[r]]
        k = len(times)
        for b in range(BINS):
            bin_bounds[r - first, b] = start + k
            t, top = reposts.t[r], k
            if b == BINS - 1:
                k = 0
            while k > 0 and t - times[k - 1] < BIN_EDGES[b + 1]:
                k -= 1
            if k < top:
                rate[start + k : start + top] = scale * terms.delay[b]
        bin_bounds[r - first, BINS] = start
    if last - first > 1:
        column, source = _number(users, slot)
    else:
        column, source = np.arange(len(users)).astype(np.uint32), users
    prior, unseen = _priors(memo, source, activity)

    odds, message, p = unseen.copy(), np.ones(len(rate)), np.empty(len(rate))
    p_outside = np.empty(last - first)
    for _ in range(ROUNDS if last - first > 1 else 1):
        for r in range(last - first):
            a, b = bounds[r], bounds[r + 1]
            outside = terms.outside[first + r]
            p_outside[r] = _send(column[a:b], rate[a:b], message[a:b], p[a:b], odds, outside)
    return Beliefs(bounds, column, p, bin_bounds, source, prior, unseen, odds, p_outside)


@kernel
def expect(member: Array, member_t: Array, reposts: Reposts, spans: Spans, terms: Terms) -> Sums:
    """The sums that the next model needs, over the followers whose reposts `spans` gives."""
    sums = Sums(
        np.zeros(BINS, np.int64),
        np.zeros(BINS, np.int64),
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
    )
    slot, memo = np.empty(len(terms.prior), np.uint32), _memo(terms)
    for first, last in zip(spans.first, spans.last):  # noqa: B905 (Numba has no `strict`)
        beliefs = _believe(member, member_t, reposts, first, last, terms, slot, memo)
        for r in range(last - first):
            age = terms.age[first + r]
            sums.outside_ages[age] += int(beliefs.p_outside[r] * UNIT)
            sums.delays[age] += int(beliefs.p[beliefs.bounds[r]] * UNIT)
            sums.direct[0] += int(beliefs.p[beliefs.bounds[r]] * UNIT)
            for b in range(BINS):
                share = 0.0
                for k in range(beliefs.bin_bounds[r, b + 1], beliefs.bin_bounds[r, b]):
                    share += beliefs.p[k]
                sums.delays[b] += int(share * UNIT)
        used = 0.0
        for c in range(len(beliefs.odds)):
            used += (beliefs.odds[c] - beliefs.unseen[c]) / (1 + beliefs.odds[c])
        sums.used[0] += int(used * UNIT)
    return sums


@step
def _with_room(table: Array, rows: int) -> Array:
    while len(table) < rows:
        table = np.concatenate((table, np.empty_like(table)))
    return table


@step
def _mark_best(column: Array, p: Array, odds: Array, kept: Array) -> None:
    """Of one repost's candidates: the author, the likeliest parent and the surest edge."""
    likeliest = surest = 0
    most_p, most_odds = p[0], odds[column[0]]
    for k in range(len(p)):
        if p[k] > most_p:
            likeliest, most_p = k, p[k]
        if odds[column[k]] > most_odds:
            surest, most_odds = k, odds[column[k]]
    kept[column[0]] = kept[column[likeliest]] = kept[column[surest]] = True


@step
def _list_pairs(
    beliefs: Beliefs, follower: int, kept: Array, floor: float, pairs: Array, count: int
) -> tuple[Array, int]:
    """Append to `pairs`. Returns each column's place there, or -1, and their new number."""
    pair, odds, chance = np.full(len(kept), -1, np.int64), beliefs.odds, beliefs.prior
    for c in range(len(kept)):
        # Discounting stays between the odds and the prior's.
        if kept[c] or odds[c] >= floor or chance[c] * (1 + floor) >= floor:
            prior = chance[c] / (1 - chance[c])
            discounted = prior * (odds[c] / prior) ** TRUST
            q = discounted / (1 + discounted)
            if kept[c] or q >= floor:
                row = pairs[count]
                row.src, row.dst, row.m, row.q = beliefs.source[c], follower, 0, q
                pair[c] = count
                count += 1
    return pair, count


@kernel
def decide(
    member: Array,
    member_t: Array,
    reposts: Reposts,
    spans: Spans,
    terms: Terms,
    floor: float,
    per_repost: int,
) -> Decided:
    """The pairs with q over `floor`, and for each repost its author and its best candidates.

    Also each follower's best pairs, up to `per_repost` for each of their reposts.
    """
    pairs, links = np.empty(1024, PAIR), np.empty(1024, LINK)
    p_outside = np.zeros(len(reposts.t))
    slot, memo = np.empty(len(terms.prior), np.uint32), _memo(terms)
    n_pairs = n_links = candidates = 0
    for first, last in zip(spans.first, spans.last):  # noqa: B905 (Numba has no `strict`)
        beliefs = _believe(member, member_t, reposts, first, last, terms, slot, memo)
        p_outside[first:last] = beliefs.p_outside
        follower = reposts.follower[first]
        candidates += len(beliefs.source)
        odds, kept = beliefs.odds, np.zeros(len(beliefs.source), np.bool_)
        for r in range(last - first):
            low, high = beliefs.bounds[r], beliefs.bounds[r + 1]
            _mark_best(beliefs.column[low:high], beliefs.p[low:high], odds, kept)
        spare = len(odds) - per_repost * (last - first)
        if per_repost:
            kept |= odds > (np.partition(odds, spare - 1)[spare - 1] if spare > 0 else -1.0)
        pairs = _with_room(pairs, n_pairs + len(kept))
        pair, n_pairs = _list_pairs(beliefs, follower, kept, floor, pairs, n_pairs)
        links = _with_room(links, n_links + len(beliefs.p))
        for r in range(first, last):
            start = beliefs.bounds[r - first]
            column = beliefs.column[start : beliefs.bounds[r - first + 1]]
            for k in range(len(column)):
                i = pair[column[k]]
                if i >= 0:
                    pairs[i].m += 1
                    place = reposts.low[r] + k - 1 if k else reposts.author[r]
                    link = links[n_links]
                    link.repost, link.edge, link.place, link.p = r, i, place, beliefs.p[start + k]
                    n_links += 1
    return Decided(pairs[:n_pairs], links[:n_links], p_outside, candidates)
