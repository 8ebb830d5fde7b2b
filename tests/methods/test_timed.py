import itertools
import math
import random
from collections import defaultdict

import numpy as np
import pytest
import reference
from helpers import TIMED, frame, ids_by_number, local_shards, pairs_of
from scipy.stats import lognorm

import cem_spark
from cem_spark.methods.timed import beliefs
from cem_spark.methods.timed.completion import complete
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.links import find_links

WORLDS = [
    {"seed": 11},
    {"seed": 12, "users": 1500, "degree": 20.0, "repost_rate": 0.04, "delay": 60.0},
    {
        "seed": 13,
        "users": 2000,
        "community": 50,
        "delay": 7200.0,
        "delay_spread": 0.7,
        "outside": 0.1,
    },
]


def test_the_simulated_trace_is_the_commands(spark, cli, tmp_path):
    posts, follows = cem_spark.simulate(spark, rows=500, seed=3)
    assert cli("simulate", "--rows", 500, "--seed", 3, "--out", tmp_path).code == 0
    assert [tuple(map(str, row)) for row in posts.collect()] == reference.read_csv(
        tmp_path / "trace.csv"
    )
    assert pairs_of(follows) == set(reference.read_csv(tmp_path / "follows.csv"))


@pytest.mark.parametrize("world", WORLDS, ids=lambda world: str(world["seed"]))
@pytest.mark.system
def test_on_planted_worlds(spark, world):
    posts, follows = cem_spark.simulate(spark, rows=40_000, **world)
    result, truth = cem_spark.infer(posts, method="timed"), pairs_of(follows)
    edges = result.edges.toPandas()
    near = edges[edges.q.between(0.85, 0.95)]
    assert len(near) > 100
    assert np.mean([pair in truth for pair in zip(near.src, near.dst, strict=True)]) >= 0.8

    planted = lognorm(world.get("delay_spread", 1.2), scale=world.get("delay", 600))
    gap = sum(
        abs(b["share"] - (planted.cdf(b["to_seconds"]) - planted.cdf(b["from_seconds"])))
        for b in result.summary["delays"]
    )
    assert gap / 2 < 0.12  # total variation

    rows = [(p, t, u, None if r == "-1" else r) for p, t, u, r in posts.collect()]
    assert not reference.unexplained(rows, zip(edges.src, edges.dst, strict=True))
    assert result.summary["converged"]


def test_beliefs_equal_brute_force_where_they_are_exact():
    """Two reposts that share one candidate form a tree, on which propagation is exact."""
    rows = [("p", 0, "a", None), ("p1", 50, "b", "p"), ("p2", 95, "s", "p"), ("p3", 100, "j", "p")]
    rows += [("q", 0, "c", None), ("q1", 10, "s", "q"), ("q2", 40, "j", "q")]
    (shard,) = local_shards(rows, CandidateFilter(), content=TIMED)
    names, reposts, rng = ids_by_number(rows), shard.reposts, np.random.default_rng(0)
    age = beliefs.delay_bins(reposts.t - shard.member_t[reposts.author])
    terms = beliefs.Terms(*rng.uniform(0.05, 0.6, (3, 5)), rng.random(32), age, np.full(5, 0.05))
    pairs, links, p_outside, _ = beliefs.decide(
        shard.member, shard.member_t, reposts, beliefs.spans_of(shard), terms, 0.0, 0
    )

    j, keen = names.index("j"), terms.activity[names.index("j")]
    delays = {3: {"a": 100, "b": 50, "s": 5}, 2: {"c": 40, "s": 30}}  # by the episode's size
    prior = {u: terms.prior[names.index(u)] * keen for u in "abcs"}
    edge, outside, total = defaultdict(float), defaultdict(float), 0
    for present in itertools.product([0, 1], repeat=4):
        has = dict(zip("abcs", present, strict=True))
        unused = {u: math.exp(-terms.exposure[names.index(u)] * keen) for u in has}
        weight = math.prod(prior[u] * unused[u] if has[u] else 1 - prior[u] for u in has)
        rates = {
            size: 0.05
            + keen
            * size**0.5
            * sum(has[u] * terms.delay[int(math.log2(d + 1))] for u, d in own.items())
            for size, own in delays.items()
        }
        weight *= math.prod(rates.values())
        total += weight
        for u in has:
            edge[u] += weight * has[u]
        for size, rate in rates.items():
            outside[size] += weight * 0.05 / rate

    found = {names[int(src)]: q for src, dst, _, q in pairs if dst == j}
    for u, weight in edge.items():
        before, after = prior[u] / (1 - prior[u]), weight / (total - weight)
        assert found[u] / (1 - found[u]) == pytest.approx(
            before * (after / before) ** beliefs.TRUST
        )
    for r in np.flatnonzero(reposts.follower == j):
        assert p_outside[r] == pytest.approx(outside[reposts.size[r]] / total)
        assert links["p"][links["repost"] == r].sum() + p_outside[r] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_completion_is_feasible_and_close_to_the_lps_bound(seed):
    rows, rng = reference.random_rows(seed, users=15, posts=40), random.Random(seed)
    (shard,), model = local_shards(rows, CandidateFilter()), reference.Model(rows)
    number = {name: i for i, name in enumerate(ids_by_number(rows))}
    src, dst = np.array([(number[i], number[j]) for i, j in model.pairs]).T
    cost = np.array([rng.uniform(0.5, 5) for _ in src])
    given = cost < 0.8
    added = complete(shard.repost_count, find_links(shard, src, dst), given, src, cost)
    assert not reference.unexplained(rows, itertools.compress(model.pairs, given | added))
    assert cost[added].sum() <= 1.03 * model.optimum(np.where(given, 0, cost))


@pytest.mark.connect
@pytest.mark.system
def test_parents_are_edges_and_carry_probabilities(spark):
    rows = reference.random_rows(4, users=20, posts=60)
    trace = cem_spark.prepare(frame(spark, rows))
    result = cem_spark.infer(trace, method="timed", max_predecessors=3)
    parents, edges = cem_spark.explain(trace, result).collect(), pairs_of(result.edges)
    sources = {(pid, j): own for pid, j, own in reference.reposts(rows, latest=3)}
    assert result.summary["approximation"] == {"max_predecessors": 3}
    assert len(parents) == len(sources)
    for row in parents:
        assert row.parent in sources[row.episode, row.uid]
        assert (row.parent, row.uid) in edges
        assert 0 < row.p_parent < row.p_parent + row.p_outside <= 1 + 1e-9
    other = cem_spark.explain(frame(spark, [*rows, ("late", 9, "u1", "p0")][1:]), result)
    assert other.where("p_parent is not null").count() == 0
    assert cem_spark.explain(trace, result, user="u1").where("q is null").isEmpty()


@pytest.mark.system
def test_one_viral_post_gives_a_sparse_graph(spark):
    rows = [("p", 0, "a", None), *((f"r{i}", i, f"u{i}", "p") for i in range(1, 3000))]
    summary = cem_spark.infer(frame(spark, rows), method="timed").summary
    assert 2999 <= summary["edges"] < 3300
    assert summary["feasible_after_repair"] == 1
