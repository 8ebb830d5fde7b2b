"""Follows that left no mark in the trace, and all that is said of the graph that has them."""

import itertools
import math
import random
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import reference
from helpers import TIMED, Circles, frame, ids_by_number, local_shards

import cem_spark
from cem_spark.methods.known import suggestions, voters
from cem_spark.methods.known.features import TOTALS, Lists
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.candidates import WHOLE_EPISODES


def suggested(rows, known, count, shards=1):
    """Each suggested pair's features, with every reposter's pair to user 0 as taken already."""
    number = {uid: k for k, uid in enumerate(ids_by_number(rows))}
    owner, src = np.array([(k, number[i]) for k, j in enumerate(known) for i in sorted(known[j])]).T
    lists = Lists(np.array([number[j] for j in known]), owner, src)
    (every,), parts = (local_shards(rows, WHOLE_EPISODES, n, content=TIMED) for n in (1, shards))
    met = pa.concat_tables(own for part in parts for own in voters.meetings_in(lists.users, part))
    totals = pa.table({"user": range(len(number)), **{n: every.totals[n] for n in TOTALS}})
    suggester = suggestions.Suggester(voters.Voters.of(lists, met, len(number)), totals, count)
    found, ids = {}, list(number)
    for part in parts:
        dst = np.unique(part.reposts.follower[part.reposts.before > 0])
        taken = replace(Scored(*[None] * 8), src=0 * dst, dst=dst)
        for own in suggester.suggest(part, taken):
            for k, pair in enumerate(zip(own.src, own.dst, strict=True)):
                found[ids[pair[0]], ids[pair[1]]] = {n: x[k] for n, x in own.features.items()}
    return found


def small_world(seed):
    """Without ties, so that who came later is plain."""
    rng, users, rows = random.Random(seed), [f"u{k}" for k in range(14)], []
    for post in range(25):
        author, *others = rng.sample(users, rng.randint(2, 5))
        rows.append((f"p{post}", 100 * post, author, None))
        rows += [(f"p{post}{j}", 100 * post + 1 + k, j, f"p{post}") for k, j in enumerate(others)]
    present = ids_by_number(rows)
    return rows, {j: set(rng.sample(present, 6)) - {j} for j in rng.sample(present, 7)}


@pytest.mark.parametrize("seed", range(4))
def test_the_votes_match_a_plain_reference(seed):
    (rows, known), met = small_world(seed), defaultdict(Counter)
    for episode in reference.clean(rows)[0].values():
        users = [uid for uid, _ in sorted(episode, key=lambda user: user[1])]
        for a, b in itertools.combinations(range(len(users)), 2):
            for one, other in (a, b), (b, a):
                met[users[one]][users[other]] += 1 / b + (a == 0)

    def squared_cosine(a, b):
        product = sum(math.sqrt(a[u] * b[u]) for u in a)
        return product**2 / a.total() / b.total()

    likenesses = {
        "by_meetings": lambda j, k: squared_cosine(met[j], met[k]),
        "by_list": lambda j, k: squared_cosine(met[j], Counter(known[k])),
        "by_following": lambda j, k: (j in known[k]) / math.log(len(known[k]) + 2) ** 2,
    }
    found, m, first = (
        suggested(rows, known, 99),
        reference.pair_counts(rows),
        ids_by_number(rows)[0],
    )
    listed = set.union(*known.values())
    assert set(found) == {
        (i, j)
        for j in {j for _, j in m}
        for i in set(met) - {j, first}
        if i in listed or m[j, i] or j in known.get(i, ())
    }
    for (i, j), features in found.items():
        for name, likeness in likenesses.items():
            weights = {k: likeness(j, k) for k in known if k != j}
            share = sum(w for k, w in weights.items() if i in known[k]) / (
                sum(weights.values()) or 1
            )
            assert math.exp(features[f"votes_{name}"]) - 0.003 == pytest.approx(share, abs=1e-6)
        counts = [math.expm1(features[name]) for name in ("m", "reverse_m")]
        assert counts == pytest.approx([m[i, j], m[j, i]])
        assert features["known_follows_back"] == (j in known.get(i, ()))


@pytest.mark.parametrize("count", [1, 3, 9, 20])
def test_the_most_voted_are_those_of_a_stable_sort(count):
    values = np.random.default_rng(count).integers(0, 4, (50, 9))
    marked = suggestions.among_largest(values, count)
    for row, own in zip(values, marked, strict=True):
        assert set(np.flatnonzero(own)) == set(sorted(range(9), key=lambda k: -row[k])[:count])


def test_suggestions_are_bounded_blind_to_the_own_list_and_alike_on_any_shards(monkeypatch):
    rows, known = small_world(0)
    found = suggested(rows, known, 2)
    assert max(Counter(j for _, j in found).values()) <= 2 * suggestions.WAYS
    monkeypatch.setattr(suggestions, "PAIRS_AT_ONCE", 1)
    assert suggested(rows, known, 2, shards=3) == found

    own = next(iter(known))
    changed = known | {own: set(ids_by_number(rows)) - known[own] - {own}}
    before, after = (suggested(rows, lists, 99) for lists in (known, changed))
    theirs = [pair for pair in before if pair[1] == own and pair in after]
    assert theirs and all(before[pair] == pytest.approx(after[pair]) for pair in theirs)


@pytest.mark.connect
@pytest.mark.system
def test_the_whole_graph_and_what_is_said_of_it(spark, tmp_path):
    world, out = Circles(), tmp_path / "out"
    trace, lists = cem_spark.prepare(frame(spark, world.rows)), world.table(world.asked)
    m = reference.pair_counts(world.rows)
    # Only the edges that the trace bears out fit this limit, and Connect has no other way.
    limit = {"max_driver_edges": 3500}
    result = cem_spark.infer(trace, known=lists, out=out, report=True, **limit)
    edges, summary, estimate = result.to_pandas(), result.summary, result.summary["estimate"]
    assert summary["edges"] == len(edges) > limit["max_driver_edges"] >= edges.core.sum()
    assert list(edges.m) == [m[pair] for pair in zip(edges.src, edges.dst, strict=True)]
    assert summary["known"]["added_edges"] == len(edges.query("m == 0 and not known")) > 500
    again = cem_spark.infer(trace, known=lists, partitions=5).to_pandas()
    pd.testing.assert_frame_equal(
        *(own.set_index(["src", "dst"]).sort_index() for own in (edges, again))
    )

    guessed = set(edges[~edges.known][["src", "dst"]].itertuples(index=False, name=None))
    true = {edge for edge in world.true if edge[1] not in world.asked}
    right, active = guessed & true, {edge for edge in true if m[edge]}
    real = {
        "precision": len(right) / len(guessed),
        "recall_all": len(right) / len(true),
        "f1_all": 2 * len(right) / (len(guessed) + len(true)),
        "recall": len(right & active) / len(active),
    }
    assert real["recall_all"] > 0.85 > 0.8 > len(active) / len(true)
    assert {name: estimate[name] for name in real} == pytest.approx(real, abs=0.05)
    assert estimate["active_share"] == pytest.approx(len(active) / len(true), abs=0.05)
    truth = pd.concat(
        [world.table(world.users), pd.DataFrame({"src": ["far"], "dst": [min(true)[1]]})]
    )
    judged = cem_spark.evaluate(trace, out, truth, **limit)["accuracy"]
    assert (judged["recall_in_trace"], judged["f1_in_trace"]) == pytest.approx(
        (real["recall_all"], real["f1_all"])
    )
    assert judged["recall_all"] == len(right) / (len(true) + 1)

    users = result.to_pandas("users").set_index("uid").sort_index()
    assert set(users.index[users.known]) == set(world.asked)
    in_lists = Counter(i for i, j in world.true if j in world.asked)
    scaled = [in_lists[uid] * len(world.users) / len(world.asked) for uid in users.index]
    assert list(users.estimated_followers) == pytest.approx(scaled, abs=0.501)
    assert users.eval(
        "estimated_followers_low <= estimated_followers < estimated_followers_high"
    ).all()
    core = edges[edges.core]
    assert core.m.min() > 0
    assert users.pagerank[users.known].mean() == pytest.approx(users.pagerank.mean(), rel=0.1)
    graph = nx.DiGraph(zip(core.dst, core.src, strict=True))
    assert dict(users.pagerank) == pytest.approx(nx.pagerank(graph, tol=1e-10), rel=1e-3)
    later = cem_spark.users(trace, out, **limit).toPandas().set_index("uid").sort_index()
    names = ["pagerank", "community", "known", "estimated_followers"]
    pd.testing.assert_frame_equal(later[names], users[names])
    marked = replace(result, users=None).to_networkx().nodes(data="known")
    assert {uid for uid, is_known in marked if is_known} == set(world.asked)
