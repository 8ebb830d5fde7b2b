"""The test against chance, and the accounts that repost together."""

import itertools
import json
import random
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import frame, stored, write_csv

import cem_spark
from cem_spark.analysis import chance, coordination
from cem_spark.report import spreaders

RING = [f"bot{i}" for i in range(6)]


def fans(seed=0, authors=40, posts=200):
    """Each author has their own fans, who take up to a day."""
    rng, rows = random.Random(seed), []
    for post in range(posts):
        author, posted = post % authors, 1_700_000_000 + 3000 * post
        rows.append((f"p{post}", posted, f"author{author}", None))
        for fan in rng.sample(range(12), 8):
            t = posted + rng.randrange(1, 86_400)
            rows.append((f"p{post}.{fan}", t, f"fan{author}.{fan}", f"p{post}"))
    return rows


def shuffled(rows, seed=0):
    reposts = [row for row in rows if row[3]]
    uids = random.Random(seed).sample([row[2] for row in reposts], len(reposts))
    dealt = [(pid, t, uid, rid) for (pid, t, _, rid), uid in zip(reposts, uids, strict=True)]
    return [row for row in rows if not row[3]] + dealt


def with_ring(rows):
    rng = random.Random(1)
    return rows + [
        (f"{pid}.{bot}", t + 100 + rng.randrange(40), bot, pid)
        for pid, t, _, _ in [row for row in rows if not row[3]][:30]
        for bot in RING
        if rng.random() < 0.75
    ]


def test_lift_equals_a_plain_count(spark):
    rows = fans(authors=12, posts=36)
    reposts = [
        (post, uid, set(sources)) for post, uid, sources in reference.reposts(rows, latest=5)
    ]
    by_user = defaultdict(list)
    for _, uid, sources in reposts:
        by_user[uid].append(sources)
    repeaters = [own for own in by_user.values() if len(own) > 1]
    shared = sum(
        len(a & b) / (len(own) - 1) for own in repeaters for a, b in itertools.combinations(own, 2)
    )
    any_two = [len(a[2] & b[2]) for a, b in itertools.combinations(reposts, 2) if a[0] != b[0]]
    by_chance = sum(len(own) / 2 for own in repeaters) * np.mean(any_two)
    found = chance.against_chance(cem_spark.prepare(frame(spark, rows, 3)).prepared)
    assert (found.shared, found.expected) == pytest.approx((shared, by_chance), rel=1e-4)
    assert (found.verdict, found.warnings) == ("habit", [])


@pytest.mark.parametrize(
    ("shared", "expected", "any_two", "verdict"),
    [
        (1300, 1100, 0.06, "habit"),  # a dense graph lifts little, but far beyond luck
        (71, 59, 0.01, "chance"),  # the same lift, within luck
        (105_000, 100_000, 0.1, "chance"),
        (20, 3, 0.01, "habit"),
        (5, 3, 0.01, "too_few"),
        (45, 30, 0.01, "too_few"),
        (500, 500, 1.0, "too_few"),  # one author wrote every post
    ],
)
def test_verdicts(shared, expected, any_two, verdict):
    assert chance.verdict_on(shared, expected, any_two) == verdict


@pytest.mark.system
def test_too_little_to_test_is_said_so(spark):
    rows = [(pid, t // 3600 * 3600, uid, rid) for pid, t, uid, rid in fans(posts=10)]
    trace = cem_spark.prepare(frame(spark, rows)).prepared
    assert chance.against_chance(trace) == chance.Chance("too_few", None, 0, 0)
    assert not coordination.find_groups(trace, None).figures.tested


@pytest.mark.parametrize("seed", range(5))
def test_close_pairs_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    user, moment = rng.permutation(80), np.sort(rng.integers(0, 40, 80) * 20_000)
    close = [
        (a, b)
        for a, b in itertools.permutations(range(80), 2)
        if user[a] < user[b] and abs(moment[a] - moment[b]) <= 60_000
    ]
    assert sorted(zip(*coordination.close_pairs(user, moment), strict=True)) == close


def test_close_pairs_ignore_an_episodes_place_in_its_batch():
    rng = np.random.default_rng(0)
    crowd = {
        "before": np.arange(600),
        "t": np.sort(rng.integers(0, 300, 600)) * 10**9,
        "user": rng.permutation(600),
        "reposts": np.full(600, 9),
    }

    def pairs(earlier):
        lone = {name: np.tile([0, 1], earlier) for name in crowd}
        rows = pa.table({name: np.append(lone[name], crowd[name]).astype(int) for name in crowd})
        user, _, moment = (column[earlier:] for column in coordination._Reposts.of(rows))
        return sorted(zip(*coordination.close_pairs(user, moment), strict=True))

    assert pairs(0) == pairs(1) == pairs(2)


def test_a_crowd_gives_linearly_many_pairs():
    first, _ = coordination.close_pairs(np.arange(20_000), np.zeros(20_000, int))
    assert 20_000 <= len(first) <= 20_000 * coordination.NEIGHBOURS


@pytest.mark.connect
@pytest.mark.system
def test_a_ring_is_found_and_gets_no_credit(cli, tmp_path):
    rows, out = with_ring(fans()), tmp_path / "out"
    trace = write_csv(tmp_path / "t.csv", rows)
    said = cli(
        "infer", trace, "--out", out, "--report", "--method", "timed", "--until", "2030-01-01"
    )
    assert "6 accounts, in one group" in said.out
    users = {row[0]: row[-10:-5] for row in stored(out, "users")}
    assert {uid: row[-1] for uid, row in users.items() if row[-1]} == dict.fromkeys(RING, 1)
    author = {pid: uid for pid, _, uid, rid in rows if not rid}
    drawn = Counter(author[rid] for _, _, _, rid in rows if rid)
    assert {uid: row[0] for uid, row in users.items() if row[0]} == drawn
    assert not set(RING) & set(sorted(users, key=lambda uid: -users[uid][3])[:20])

    (group,) = json.loads((out / "summary.json").read_text())["coordination"]["largest"]
    assert [member["uid"] for member in group["members"]] == RING
    assert group["by_chance"] < 3 < 10 < group["shared_posts"]
    assert group["gap_seconds"] < 40
    page = (out / "report.html").read_text()
    assert "timing, not intent" in page
    assert f"cem-spark infer {trace} --out {out} --until 2030-01-01 --method timed --report" in page


@pytest.mark.system
def test_every_infer_tests_a_bounded_sample_against_chance(cli, spark, tmp_path, monkeypatch):
    monkeypatch.setattr(chance, "SAMPLED_REPOSTS", 3000)
    rows = shuffled(fans(posts=640))
    command = (
        "infer",
        write_csv(tmp_path / "t.csv", rows),
        "--method",
        "star",
        "--out",
        tmp_path / "o",
    )
    refused = cli(*command, "--strict")
    assert (refused.code, "look like chance" in refused.error) == (3, True)
    assert "look like chance" in cli(*command).out.splitlines()[-1]
    found = json.loads((tmp_path / "o" / "summary.json").read_text())["chance"]
    again = chance.against_chance(cem_spark.prepare(frame(spark, rows[::-1], 3)).prepared)
    assert (found, found["verdict"]) == (vars(again), "chance")


@pytest.mark.system
def test_a_shuffled_trace_gets_the_warning_and_no_group(spark, caplog):
    rows = shuffled(fans(posts=320))
    summary = cem_spark.compare(frame(spark, rows), methods=["star"], holdout=False)
    assert summary.summary["chance"]["lift"] == pytest.approx(1, abs=0.3)
    assert summary.summary["coordination"]["tested"]
    assert summary.summary["coordination"]["accounts"] == 0
    assert "look like chance" in caplog.text
    assert "look like chance" in summary.summary["warnings"][0]
    page = summary.to_html()
    assert page.index("<h1>") < page.index("look like chance") < page.index("<dl")


@pytest.mark.system
def test_a_trace_that_is_one_farm_cannot_be_tested(spark):
    rows = [(f"p{k}", 9001 * k, "author", None) for k in range(20)]
    rows += [
        (f"{k}.{bot}", 9001 * k + 1 + bot, f"bot{bot}", f"p{k}")
        for k in range(20)
        for bot in range(9)
    ]
    found = coordination.find_groups(cem_spark.prepare(frame(spark, rows)).prepared, None).figures
    assert (found.tested, found.groups) == (False, 0)
    assert "cannot be tested" in spreaders.about_groups(vars(found))
