"""A window that slides from one night to the next."""

import json
import random
import shutil
from collections import defaultdict

import pyarrow.parquet as pq
import pytest
import reference
from helpers import ROOT, frame, pairs_of, stored, write_csv
from processes import cem_spark_command, environment, kill_tree, started, wait_for_event

import cem_spark

DAY, START = 86_400, 1_700_006_400


def feed(days=13):
    """Three circles of ten users, with a post every two hours."""
    rng, rows = random.Random(1), []
    for post in range(12 * days):
        users = rng.sample([f"u{post % 3}{k}" for k in range(10)], rng.randint(2, 4))
        t = START + 7200 * post
        rows.append((f"p{post}", t, users[0], None))
        rows += [(f"p{post}-{k}", t + k, u, f"p{post}") for k, u in enumerate(users[1:], 1)]
    return rows


def window(night):
    return {"since": str(START + night * DAY), "until": str(START + (night + 10) * DAY)}


def flags(night):
    return [f"--{end}={time}" for end, time in window(night).items()]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def reposts_in(rows, night):
    since, until = map(int, window(night).values())
    return [row for row in rows if row[3] is None or since <= row[1] < until]


@pytest.fixture
def first_night(cli, tmp_path):
    out, trace = tmp_path / "out", write_csv(tmp_path / "feed.csv", feed())
    done = cli("infer", trace, "--out", out, "--previous", out, *flags(0))
    assert (done.code, "no result" in done.err, summary(out)["previous"]) == (0, True, None)
    return out


@pytest.mark.connect
def test_each_change_has_its_reason_and_the_edges_do_not_depend_on_it(spark):
    def night(rows, n, **more):
        return cem_spark.infer(cem_spark.prepare(frame(spark, rows), **window(n)), **more)

    # One row arrives late, and one is deleted, both in the middle of the window.
    first = [*feed(), ("gone", START + 60 * 7200 + 9, "u15", "p60")]
    second = [*feed(), ("late", START + 61 * 7200 + 9, "u25", "p61")]
    before = night(first, 0, max_change=1)
    after = night(second, 1, previous=before)
    old, new = pairs_of(before.edges), pairs_of(after.edges)
    changes = {(row.src, row.dst): row for row in after.changes.collect()}
    assert {pair for pair, row in changes.items() if row.change == "came"} == new - old
    assert {pair for pair, row in changes.items() if row.change == "went"} == old - new
    assert sum(after.summary["previous"]["went"].values()) == len(old - new)

    own = defaultdict(lambda: (set(), set()))
    for n, rows in enumerate((first, second)):
        for pid, _, uid, rid in reposts_in(rows, n):
            own[uid][n].update([pid] if rid else [])
    left = reference.pair_counts([row for row in first if row[1] < START + DAY])
    for (src, dst), row in changes.items():
        was, now = own[dst]
        expected = "new_reposts" if now - was else "left_window" if was - now else "fit"
        if row.change == "went" and (src, dst) in left:
            expected = "left_window"
        assert row.reason == expected, (src, dst)
    assert {"new_reposts", "left_window"} <= {row.reason for row in changes.values()}

    alone = night(second, 1, method="star", previous=after, max_change=1)
    assert pairs_of(alone.edges) == set(reference.star(reposts_in(second, 1)))
    assert {row.reason for row in alone.changes.collect()} == {"fit"}


@pytest.mark.system
@pytest.mark.connect
def test_a_truncated_feed_publishes_nothing_until_it_is_accepted(cli, first_night, tmp_path):
    out, before = first_night, contents(first_night)
    trace = write_csv(tmp_path / "cut.csv", feed(days=3))
    command = (
        "infer",
        trace,
        "--out",
        out,
        "--config",
        ROOT / "conf" / "nightly.toml",
        "--log=plain",
    )
    refused = cli(*command, "--previous", out, *flags(1))
    assert (refused.code, "fitting" in refused.err, contents(out)) == (3, False, before)
    assert "8 days before its window does" in refused.error
    assert "over --max-change 0.3" in refused.error
    assert (cli(*command).code, contents(out)) == (3, before)  # with no window, and no --previous
    assert (cli(*command, *flags(5)).code, contents(out)) == (3, before)  # no row at all

    assert "run once with --max-change 1" in refused.error
    accepted = cli(*command, *flags(1), "--max-change", 1)
    assert (accepted.code, "not an unfollow" in accepted.out) == (0, True)
    assert summary(out)["previous"]["change"]["reposts"] < -0.7
    assert any("before its window does" in warning for warning in summary(out)["warnings"])


@pytest.mark.system
def test_too_many_other_edges_are_refused_after_the_fit(cli, first_night, tmp_path):
    before = contents(first_night)
    command = "infer", tmp_path / "feed.csv", "--out", first_night, "--overwrite", *flags(0)
    refused = cli(*command, "--method", "star", "--max-change", 0.02)
    assert (refused.code, contents(first_night)) == (3, before)
    assert "The edges went from" in refused.error


@pytest.mark.system
def test_a_truncated_feed_that_is_killed_and_retried_leaves_the_old_result(first_night, tmp_path):
    out, log, before = first_night, tmp_path / "log", contents(first_night)
    trace = write_csv(tmp_path / "cut.csv", feed(days=3))
    command = cem_spark_command("infer", trace, "--out", out, "--previous", out, "--overwrite")
    with started([*command, *flags(1)], log, env=environment()) as run:
        wait_for_event(run, log, event="stage", stage="clean")
        kill_tree(run)
    assert before.items() <= contents(out).items()
    with started([*command, *flags(1)], log, env=environment()) as run:
        assert run.wait(300) == 3, log.read_text()[-3000:]
    assert contents(out) == before


@pytest.mark.system
@pytest.mark.connect
def test_communities_keep_their_numbers_with_and_without_a_report(cli, first_night, tmp_path):
    def communities():
        users = pq.read_table(out / "users").to_pylist()
        return {user["uid"]: user["community"] for user in users}

    out, trace = first_night, tmp_path / "feed.csv"
    assert cli("users", trace, out, "--out", out).code == 0
    first = communities()

    # A new circle, the largest, comes on the second night, and another takes its place later.
    def circle(name):
        t = START + 5 * DAY
        return [(name, t, name, None), *((f"{name}{k}", t, f"{name}{k}", name) for k in range(12))]

    nightly = "infer", trace, "--out", out, "--previous", out, "--overwrite"
    write_csv(trace, [*feed(), *circle("a")])
    assert cli(*nightly, *flags(1)).code == 0
    assert cli(*nightly, *flags(2)).code == 0
    assert cli("users", trace, out, "--out", out).code == 0
    assert first.items() < communities().items()
    assert communities()["a"] == max(first.values()) + 1
    write_csv(trace, [*feed(), *circle("b")])
    assert cli(*nightly, *flags(3), "--report").code == 0
    assert first.items() < communities().items()
    assert communities()["b"] == max(first.values()) + 2
    page = (out / "report.html").read_text()
    assert ("not an unfollow" in page, "1 are new, and 0 of 30 returning" in page) == (True, True)


def test_the_first_format_will_do_and_other_folders_will_not(cli, tmp_path):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "old")
    trace = write_csv(tmp_path / "t.csv", [("1", 5, "x", None), ("2", 9, "y", "1")])
    command = "infer", trace, "--method", "star", "--out", tmp_path / "out", "--previous"
    assert "is not a complete result" in cli(*command, tmp_path).error
    assert cli(*command, old).code == 0
    went = [(*edge[:2], "went", "left_window") for edge in stored(old)]
    assert stored(tmp_path / "out", "changes") == sorted([*went, ("x", "y", "came", "new_reposts")])
