"""The features and the interval against plain references, without Spark."""

import random
from dataclasses import replace

import numpy as np
import pytest
import reference
from helpers import TIMED, ids_by_number, local_shards
from sklearn.linear_model import LogisticRegression

from cem_spark.methods.known.features import Lists, features
from cem_spark.methods.known.intervals import ratio_with_interval
from cem_spark.methods.known.model import regress
from cem_spark.methods.known.population import followers, population
from cem_spark.methods.timed.corrections import with_authors_favoured
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.candidates import WHOLE_EPISODES
from cem_spark.shards.links import find_links


def every_pair(rows):
    (whole,) = local_shards(rows, WHOLE_EPISODES, content=TIMED)
    shard = replace(whole, reposts=whole.reposts.take(whole.reposts.before > 0))
    names, m = ids_by_number(rows), reference.pair_counts(rows)
    pairs = sorted(m, key=lambda pair: names.index(pair[1]))
    src, dst = np.array([(names.index(i), names.index(j)) for i, j in pairs]).T
    links, counts = find_links(shard, src, dst), np.array([m[pair] for pair in pairs])
    p = np.ones(len(links.edge))
    return whole, shard, pairs, Scored(src, dst, counts, np.full(len(src), 0.2), links, p, p, 0)


@pytest.mark.parametrize("seed", range(6))
def test_features_match_the_reference_and_never_see_the_followers_own_list(seed):
    rows, rng = reference.random_rows(seed, users=14, posts=40), random.Random(seed)
    whole, shard, pairs, scored = every_pair(rows)
    user = {uid: number for number, uid in enumerate(ids_by_number(rows))}
    known = {k: set(rng.sample(sorted(user), 8)) - {k} for k in rng.sample(sorted(user), 9)}

    def found(lists):
        owner, src = zip(
            *((i, user[u]) for i, k in enumerate(lists) for u in lists[k]), strict=True
        )
        given = Lists(np.array([user[k] for k in lists]), np.array(owner), np.array(src))
        return dict(features(whole, shard, scored, given))

    m, direct, values = reference.pair_counts(rows), reference.star(rows), found(known)
    counts = {
        "direct": lambda i, j: direct.get((i, j), 0),
        "reverse_direct": lambda i, j: direct.get((j, i), 0),
        "known_followers_of_src": lambda i, j: sum(i in known[k] for k in known if k != j),
        "known_common": lambda i, j: sum({i, j} <= own for own in known.values()),
    }
    for name, count in counts.items():
        assert np.expm1(values[name]) == pytest.approx([count(*pair) for pair in pairs]), name
    assert list(values["known_follows_back"]) == [j in known.get(i, ()) for i, j in pairs]
    # Those who tie with dst count as coming after it.
    assert (np.expm1(values["reverse_m"]) > np.array([m[j, i] for i, j in pairs]) - 0.5).all()

    follower = next(j for _, j in pairs if j in known)
    changed = found({**known, follower: set(user) - known[follower] - {follower}})
    own = np.array([j == follower for _, j in pairs])
    assert all(values[name][own] == pytest.approx(changed[name][own]) for name in values)
    assert any((values[name] != changed[name]).any() for name in values)


def test_only_authors_are_favoured_and_more_where_reposts_are_direct():
    rows = reference.random_rows(0)
    _, shard, pairs, scored = every_pair(rows)
    direct = np.array([pair in reference.star(rows) for pair in pairs])
    none, some, more = (with_authors_favoured(shard, scored, share) for share in (0, 0.1, 0.4))
    assert none == pytest.approx(scored.q)
    assert more[~direct] == pytest.approx(0.2)
    assert (none[direct] < some[direct]).all() and (some[direct] < more[direct]).all()
    sure = with_authors_favoured(shard, replace(scored, q=np.full(len(pairs), 0.95)), 0.4)
    assert sure[direct] == pytest.approx(0.95)
    assert 0.3 < sure[~direct].min() <= sure[~direct].max() < 0.6


def test_the_interval_holds_nine_times_in_ten_when_users_differ_widely():
    rng, hits = np.random.default_rng(0), []
    for _ in range(600):
        edges = np.ceil(rng.lognormal(1.5, 1, 1000)).astype(int)
        right = rng.binomial(edges, rng.beta(2, 3, 1000))
        _, (low, high) = ratio_with_interval(right[:200], edges[:200], others=800)
        hits.append(low <= right[200:].sum() / edges[200:].sum() <= high)
    assert 0.86 < np.mean(hits) < 0.94
    assert ratio_with_interval(np.ones(30), np.ones(30), 1000)[1][0] < 0.95


@pytest.mark.parametrize("seed", range(3))
def test_the_regression_is_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(500, 4))
    follows = rng.random(500) < 1 / (1 + np.exp(2 - x @ [1, -2, 0, 0.5]))
    oracle = LogisticRegression(tol=1e-10, max_iter=1000).fit(x * 0.1**0.5, follows)
    expected = [*oracle.intercept_, *oracle.coef_[0] * 0.1**0.5]
    assert regress(x, follows, 0.1) == pytest.approx(expected, abs=1e-4)


def test_the_intervals_of_the_true_graphs_figures_hold_nine_times_in_ten_or_more():
    rng, count, hits = np.random.default_rng(0), 600, []
    follows = rng.random((count, count)) < np.outer(*rng.lognormal(-2, 0.7, (2, count)))
    follows |= follows.T & (rng.random((count, count)) < 0.4)
    np.fill_diagonal(follows, False)
    true = follows.sum(), (follows & follows.T).sum() / follows.sum(), follows.sum(axis=0)
    for _ in range(300):
        known = rng.choice(count, 150, replace=False)
        found = population(Lists(known, *np.nonzero(follows[known])), known, count)
        _, *ends = np.rint(followers(follows[known].sum(axis=0), 150, count))
        spans = found.follows_interval, found.reciprocity_interval, ends
        hits.append([np.mean((a <= x) & (x <= b)) for x, (a, b) in zip(true, spans, strict=True)])
    assert all(0.86 < share < 0.985 for share in np.mean(hits, axis=0))
