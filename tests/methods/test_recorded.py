"""Recorded parents, against hand-made stories and a plain walk over random ones."""

import json
import random
from collections import Counter

import networkx as nx
import pytest
import reference
from helpers import frame, pairs_of

import cem_spark
from cem_spark.parents.one_post import one_tree

CHAIN = [("1", 0, "101", None), ("2", 600, "102", "1"), ("3", 1200, "103", "2")]
METHODS = ("cem", "timed")


def with_via(spark, rows, partitions=2):
    schema = "pid string, t long, uid string, rid string, via string"
    return spark.createDataFrame(rows, schema).repartition(partitions)


def flags(result):
    return {(edge.src, edge.dst): edge.recorded for edge in result.edges.collect()}


@pytest.mark.connect
@pytest.mark.system
def test_a_rid_that_names_a_repost(spark):
    trace = cem_spark.prepare(frame(spark, CHAIN))
    for method in METHODS:
        result = cem_spark.infer(trace, method=method)
        assert flags(result) == {("101", "102"): False, ("102", "103"): True}
        (last,) = cem_spark.explain(trace, result).where("uid = '103'").collect()
        assert (last.parent, last.depth, last.p_parent, last.p_outside) == ("102", 2, 1, 0)
    paper = cem_spark.infer(trace, recorded=False)
    assert flags(paper) == {("101", "102"): False, ("101", "103"): False}
    guesses = cem_spark.evaluate(trace, paper)["recorded_parents"]
    assert guesses == {"reposts": 1, "guessed_right": 0, "author_right": 0}
    assert "recorded_parents" not in cem_spark.evaluate(trace, result)
    assert pairs_of(cem_spark.infer(trace, method="star").edges) == set(flags(paper))


@pytest.mark.system
def test_blueskys_via_and_the_commands(cli, tmp_path):
    def event(user, kind, **record):
        commit = {"operation": "create", "collection": f"app.bsky.feed.{kind}", "rkey": "k"}
        time = {"time_us": 1_700_000_000_000_000 + ord(user)}
        return json.dumps({"did": user, **time, "commit": {**commit, "record": record}})

    post, repost = (
        {"uri": f"at://{u}/app.bsky.feed.{k}/k"} for u, k in (("a", "post"), ("b", "repost"))
    )
    path = tmp_path / "t.jsonl"
    lines = [event("a", "post"), event("b", "repost", subject=post)]
    path.write_text("\n".join([*lines, event("c", "repost", subject=post, via=repost)]))
    out = ("--out", tmp_path / "c", "--no-holdout", "--no-recorded")
    said = cli("compare", path, "--methods", "star,chain", *out).out
    (line,) = (line for line in said.splitlines() if line.startswith("Recorded parents"))
    assert line.split()[-2:] == ["0.00%", "100%"]


@pytest.mark.parametrize("column", ["via_user", "via"])
@pytest.mark.system
def test_a_parent_given_as_a_user(spark, column):
    """User 2 is no post 2, which is user 30's."""
    rows = [("1", 0, "10", None, None), ("2", 1, "30", "1", "10"), ("3", 2, "2", "1", "10")]
    rows += [("4", 3, "40", "1", "2"), ("5", 4, "50", "1", "40"), ("6", 5, "60", "1", "99")]
    trace = cem_spark.prepare(with_via(spark, rows).withColumnRenamed("via", column))
    found = trace.prepared.rows("uid", "parent").collect()
    uid_at = {row.row: row.uid for row in found}
    parents = {row.uid: uid_at[row.parent] for row in found if row.parent >= 0}
    assert parents == {"30": "10", "2": "10", "40": "2", "50": "40"}
    assert trace.statistics["recorded"]["missing"] == 1
    warnings = trace.prepared.cleaned.findings.warnings
    assert ["via_user=NAME" in warning for warning in warnings] == [True] * (column == "via")


@pytest.mark.system
def test_each_fate_of_a_parent(spark):
    rows = [
        ("p", 0, "author", None, None),
        ("q", 0, "other", None, None),
        ("q1", 20, "elsewhere", "q", None),
        ("early", 5, "before_window", "p", None),
        ("a", 20, "a", "p", None),
        ("a2", 21, "a", "p", None),
        ("own", 22, "author", "p", None),
        ("1", 30, "via_original", "p", "p"),
        ("2", 31, "via_repeat", "p", "a2"),
        ("3", 32, "via_self_repost", "own", None),
        ("4", 33, "via_missing", "p", "nothing"),
        ("5", 34, "via_other_episode", "p", "q1"),
        ("6", 35, "via_dropped", "p", "early"),
        ("7", 36, "via_later", "p", "8"),
        ("8", 37, "later", "p", None),
        ("9", 38, "via_tied", "p", "z"),
        ("z", 38, "z_tied", "p", None),
        ("x", 39, "x", "p", "y"),
        ("y", 39, "y", "p", "x"),
    ]
    trace = cem_spark.prepare(with_via(spark, rows), since="10")
    counts = trace.statistics["recorded"]
    expected = {"used": 5, "out_of_order": 2, "missing": 1, "in_another_episode": 1}
    assert counts == counts | expected | {"parent_dropped": 1, "circular": 2}
    result = cem_spark.infer(trace)
    assert {pair for pair, recorded in flags(result).items() if recorded} == {
        ("author", "via_original"),
        ("a", "via_repeat"),
        ("author", "via_self_repost"),
        ("later", "via_later"),
        ("z_tied", "via_tied"),
    }
    assert cem_spark.evaluate(trace, result)["feasible_episodes"] == 1


def random_story(seed):
    """Parents follow a hidden order that the coarse and noisy clocks contradict at times."""
    rng, rows, parents = random.Random(seed), [], {}
    for post in range(30):
        users = [f"u{u}" for u in rng.sample(range(15), rng.randint(2, 9))]
        users = [f"s{post}-{i}" if rng.random() < 0.3 else u for i, u in enumerate(users)]
        rows.append((f"{post}-0", 100 * post, users[0], None, None))
        for i, user in enumerate(users[1:], 1):
            above = rng.randrange(i) if rng.random() < 0.4 else None
            via = None if above is None else f"{post}-{above}"
            rows.append((f"{post}-{i}", 100 * post + i + rng.randrange(9), user, f"{post}-0", via))
            if via:
                parents[f"{post}-0", user] = users[above]
    return rows, parents


@pytest.mark.parametrize(
    "settings", [{}, {"method": "timed"}, {"method": "timed", "max_predecessors": 2}]
)
@pytest.mark.system
def test_every_recorded_parent_is_an_edge_and_the_trees_reach_their_authors(spark, settings):
    rows, parents = random_story(1)
    trace = cem_spark.prepare(with_via(spark, rows))
    assert trace.statistics["recorded"]["out_of_order"] > 3
    result = cem_spark.infer(trace, **settings)
    recorded = {(parent, user) for (_, user), parent in parents.items()}
    assert {pair for pair, flag in flags(result).items() if flag} == recorded
    assert result.summary["feasible_after_repair"] == 1

    explained = cem_spark.explain(trace, result).collect()
    assert {(r.episode, r.uid): r.parent for r in explained}.items() >= parents.items()
    trees = nx.DiGraph(((r.episode, r.parent), (r.episode, r.uid)) for r in explained)
    assert nx.is_branching(trees)
    assert [r.depth for r in explained] == [
        len(nx.ancestors(trees, (r.episode, r.uid))) for r in explained
    ]
    again = cem_spark.infer(with_via(spark, rows[::-1], 3), partitions=5, **settings)
    assert sorted(again.edges.collect()) == sorted(result.edges.collect())


@pytest.mark.system
def test_a_recorded_repost_counts_for_its_parent_alone(spark):
    rows, parents = random_story(2)
    rows = [(pid, int(pid.split("-")[1]), *rest) for pid, _, *rest in rows]
    expected = Counter(
        (source, user)
        for episode, user, sources in reference.reposts([row[:4] for row in rows])
        for source in ([parents[episode, user]] if (episode, user) in parents else sources)
    )
    result = cem_spark.infer(with_via(spark, rows), all_pairs=True)
    assert {(pair.src, pair.dst): pair.m for pair in result.pairs.collect()} == expected
    assert result.summary["active_pairs"] == len(expected)


@pytest.mark.parametrize(("authors_too", "parent"), [(True, "hub"), (False, "author")])
@pytest.mark.system
def test_neighbours_vote_only_if_authors_are_recorded_too(spark, authors_too, parent):
    rows = [("p", 0, "author", None, None), ("h", 1, "hub", "p", "p" if authors_too else None)]
    rows += [(f"r{i}", 10 + i, f"fan{i}", "p", None if i == 10 else "h") for i in range(20)]
    result = cem_spark.infer(with_via(spark, rows), method="timed")
    assert result.parents.where("uid = 'fan10'").first().parent == parent


@pytest.mark.system
def test_a_known_list_that_denies_a_parent_wins(spark):
    posts, follows = cem_spark.simulate(spark, rows=4000, users=300, via=0.3)
    trace = cem_spark.prepare(posts)
    by_pid = {row.pid: row.uid for row in posts.collect()}
    kept = {row.pid for row in trace.episodes.collect()}
    recorded = Counter((by_pid[r.via], r.uid) for r in posts.collect() if r.via and r.pid in kept)
    assert set(recorded) <= pairs_of(follows)
    denied = min(pair for pair in recorded if int(pair[1]) % 2 == 0)
    lists = follows.where(f"dst % 2 = 0 and not (src = '{denied[0]}' and dst = '{denied[1]}')")
    result = cem_spark.infer(trace, known=lists)
    assert {pair for pair, flag in flags(result).items() if flag} == set(recorded) - {denied}
    assert denied not in flags(result)
    assert result.summary["known"]["denied_parents"] == recorded[denied]


def with_vias(spark, rows):
    return spark.createDataFrame(rows, "pid string, t long, uid string, rid string, via string")


@pytest.mark.system
def test_recorded_reposts_count_as_one_candidate_each(spark):
    rows = [
        (f"{p}.{u}", u, f"u{u}", f"{p}.0" if u else None, f"{p}.{u - 1}" if u else None)
        for p in "ab"
        for u in range(60)
    ]
    trace = cem_spark.prepare(with_vias(spark, rows))
    assert trace.statistics["work"] == 118
    assert cem_spark.infer(trace, max_work=200).summary["edges"] == 59
    with pytest.raises(cem_spark.InputError, match="3,540 candidate pairs"):
        cem_spark.infer(trace, max_work=200, recorded=False)


@pytest.mark.system
def test_the_tree_of_a_post_holds_a_parent_that_is_dated_after_its_first_children(spark):
    rows = [("p", 0, "a", None, None), ("late", 999, "b", "p", "p")]
    rows += [(f"c{i}", i, f"u{i}", "p", "late") for i in range(1, 160)]
    trace = cem_spark.prepare(with_vias(spark, rows))
    edges = [("a", "b"), *(("b", f"u{i}") for i in range(1, 160))]
    parents = cem_spark.explain(trace, spark.createDataFrame(edges, "src string, dst string"))
    walked = [node["uid"] for node, _ in one_tree(trace.episodes, parents, "p", None).walk()]
    assert walked == ["b", *(f"u{i}" for i in range(1, 151))]
