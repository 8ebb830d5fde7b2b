"""Sample, fetch and infer on a simulated world, judged here against its true graph."""

import itertools
import json
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import reference
from helpers import pairs_of, stored, write_csv

import cem_spark
from cem_spark.methods.known import intervals, lists
from cem_spark.report import trust


def edge_frame(spark, edges):
    return spark.createDataFrame(sorted(edges), "src string, dst string")


@pytest.fixture(scope="module")
def world(spark):
    posts, follows = cem_spark.simulate(spark, rows=12_000, users=800, outside=0.2, seed=5)
    rows = [(p, t, u, None if r == "-1" else r) for p, t, u, r in posts.collect()]
    trace, true = cem_spark.prepare(posts), pairs_of(follows)
    asked = [row.uid for row in cem_spark.sample(trace).collect()]
    true = {(i, j) for i, j in true if j != asked[0]}  # one list is empty
    given = {(i, j) for i, j in true if j in asked} | {("not in the trace", asked[1])}
    return SimpleNamespace(rows=rows, trace=trace, true=true, asked=asked, given=given)


@pytest.fixture(scope="module")
def result(spark, world):
    users = spark.createDataFrame([(uid,) for uid in world.asked], "uid string")
    empty = {("", uid) for uid in set(world.asked) - {j for _, j in world.given}}
    lists = edge_frame(spark, world.given | empty)
    return cem_spark.infer(world.trace, known=lists, known_users=users, repair=True)


@pytest.mark.connect
@pytest.mark.system
def test_known_users_get_their_lists_and_the_estimate_fits_the_others(spark, world, result):
    edges, summary, asked = result.edges.collect(), result.summary, set(world.asked)
    users = {row[2] for row in world.rows}
    assert result.edges.columns == [
        "src",
        "dst",
        "m",
        "sigma",
        "q",
        "repaired",
        "known",
        "recorded",
        "first_used",
        "last_used",
        "core",
    ]
    assert summary["edges"] == len(edges)
    assert {(e.src, e.dst) for e in edges if e.known} == {e for e in world.given if e[0] in users}
    assert all(e.known == (e.dst in asked) for e in edges)
    m, cut = reference.pair_counts(world.rows), summary["settings"]["threshold"]
    assert all(e.m == m[e.src, e.dst] and e.repaired == (e.q <= cut) for e in edges)

    missed = Counter(
        j in asked for _, j in reference.unexplained(world.rows, pairs_of(result.edges))
    )
    reposts = sum(j in asked for _, j, _ in reference.reposts(world.rows))
    assert missed[False] == summary["known"]["others_unexplained_reposts"] == 0
    assert summary["known"]["outside"] == missed[True] / reposts > 0.05

    guessed = {(e.src, e.dst) for e in edges if not e.known}
    active = {edge for edge in world.true if m[edge] and edge[1] not in asked}
    real = {
        "precision": len(guessed & world.true) / len(guessed),
        "recall": len(guessed & active) / len(active),
    }
    for name, value in real.items():
        assert summary["estimate"][name] == pytest.approx(value, abs=0.05)
    judged = cem_spark.evaluate(world.trace, result, edge_frame(spark, world.true), path_sources=1)
    assert {name: judged["accuracy"][name] for name in real} == pytest.approx(real)
    assert summary["warnings"] == []
    assert (summary["list_model"], summary["known"]["added_edges"]) == (None, 0)  # too sparse


@pytest.mark.system
@pytest.mark.large
def test_the_command_gives_the_same_under_other_shards_and_compares_on_the_others(
    cli, spark, world, result, tmp_path
):
    trace, ask, out = (
        write_csv(tmp_path / "t.csv", world.rows),
        tmp_path / "ask.csv",
        tmp_path / "out",
    )
    assert "200 of the" in cli("sample", trace, "--out", ask).out
    assert sorted(uid for (uid,) in reference.read_csv(ask)) == sorted(world.asked)
    empty = {("", uid) for uid in set(world.asked) - {j for _, j in world.given}}
    for name, edges in (("known", world.given | empty), ("true", world.true)):
        (tmp_path / name).write_text(
            "follower;followee\n" + "".join(f"{j};{i}\n" for i, j in edges)
        )
    how = (
        "--repair",
        "--known",
        tmp_path / "known",
        "--known-users",
        ask,
        "--truth",
        tmp_path / "true",
    )
    done = cli(
        "compare", trace, "--out", out, *how, "--methods", "star", "--no-holdout", "--partitions", 3
    )
    assert done.out.split()[:2] == ["star", "known"]
    assert stored(out / "methods" / "known") == sorted(map(tuple, result.edges.collect()))
    assert "How far to trust it" in (out / "report.html").read_text()
    methods = json.loads((out / "summary.json").read_text())["methods"]
    star = {edge for edge in reference.star(world.rows) if edge[1] not in world.asked}
    accuracy = {name: entry["evaluation"]["accuracy"] for name, entry in methods.items()}
    assert accuracy["star"]["precision"] == len(star & world.true) / len(star)
    assert accuracy["known"]["f1"] > accuracy["star"]["f1"]
    edges = pairs_of(result.edges)
    parents = stored(out / "methods" / "known", "parents")
    assert all((row[4], row[2]) in edges if row[4] else row[2] in world.asked for row in parents)


@pytest.mark.system
def test_past_the_drivers_limit_all_lists_still_count(spark, world, monkeypatch):
    monkeypatch.setattr(lists, "MAX_LEARNERS", 60)
    found = cem_spark.infer(
        world.trace,
        known=edge_frame(spark, world.given),
        threshold=0.6,
        max_iterations=2,
    )
    assert found.summary["known"]["users_learned_from"] == 60
    assert found.summary["settings"]["repair"] is False
    assert found.edges.where("known").select("dst").distinct().count() > 190
    assert found.edges.where("repaired or q <= 0.6").count() == 0
    assert found.summary["estimate"]["f1"] == found.summary["estimate"]["without_repair"]["f1"]


def test_samples_are_seeded_and_hold_only_reposters(world):
    reposters = {j for _, j, _ in reference.reposts(world.rows)}
    assert {row.uid for row in cem_spark.sample(world.trace, 10**6).collect()} == reposters
    assert (
        len({row.uid for row in cem_spark.sample(world.trace, seed=1).collect()} & set(world.asked))
        < 100
    )


@pytest.mark.system
def test_unusable_lists_are_refused_with_the_cause(spark, world):
    asked = spark.createDataFrame([(uid,) for uid in world.asked], "uid string")
    m = reference.pair_counts(world.rows)
    cases = [
        ({"method": "cem"}, world.given, "timed only, not cem"),
        ({}, {(f"#{i}", f"#{j}") for i, j in world.given}, "No dst.*'#"),
        ({}, {(f"#{i}", j) for i, j in world.given}, "No src.*'#"),
        ({}, {(i, j) for i, j in world.given if j in world.asked[:9]}, "Only 8 of the 8"),
        ({"known_users": asked}, {(j, i) for i, j in world.given}, "look swapped"),
        (
            {"max_iterations": 1},
            {edge for edge in world.given if not m[edge] + m[edge[::-1]]},
            "^0 of",
        ),
    ]
    for options, edges, cause in cases:
        with pytest.raises(cem_spark.InputError, match=cause):
            cem_spark.infer(world.trace, known=edge_frame(spark, edges), **options)
    with pytest.raises(cem_spark.InputError, match="needs --known"):
        cem_spark.infer(world.trace, known_users=asked)
    with pytest.raises(
        cem_spark.InputError,
        match="--known: .*--known-columns src=NAME,dst=NAME, where dst is the follower",
    ):
        cem_spark.infer(world.trace, known=asked)


def test_an_untypical_sample_says_nothing_of_the_others(spark, world):
    busiest = dict(Counter(j for _, j, _ in reference.reposts(world.rows)).most_common(120))
    edges = edge_frame(spark, {edge for edge in world.true if edge[1] in busiest})
    known = lists.match(world.trace.prepared, edges, None, declared=False)
    assert ("not typical: they repost more" in known.warnings[0], known.is_typical) == (True, False)
    fit = {
        "edges": 9,
        "known": {"edges": 4, "users": 2},
        "estimate": {"holds_for_others": False, "precision": 0.9},
    }
    assert "accuracy for the others is unknown" in " ".join(trust.sentences(fit))
    assert "nothing here measures" in trust.verdict({"evaluation": {}, "fit": fit})[0]


def test_every_small_sample_gets_an_interval_around_its_ratio():
    for bottom in itertools.product(range(3), repeat=3):
        for top in itertools.product(*(range(most + 1) for most in bottom)):
            share, (low, high) = intervals.ratio_with_interval(np.array(top), np.array(bottom), 50)
            assert 0 <= low <= share + 1e-9 and share - 1e-9 <= high <= 1
            assert high - low > 0.3  # three users prove little
