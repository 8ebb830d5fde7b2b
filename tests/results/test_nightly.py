"""A window that slides from one night to the next."""

import json
import random
import shutil

import pyarrow.parquet as pq
import pytest
from helpers import ROOT, stored, write_csv

import cem_spark
from cem_spark.cli.main import main
from cem_spark.runs.guard import Guard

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


@pytest.fixture(scope="module")
def stored_night(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    out, trace = str(folder / "out"), write_csv(folder / "feed.csv", feed())
    assert main(["infer", trace, "--out", out, "--previous", f"{out}/", *flags(0)], spark) == 0
    assert summary(folder / "out")["previous"] is None
    return folder


@pytest.fixture
def first_night(stored_night, tmp_path):
    return shutil.copytree(stored_night, tmp_path, dirs_exist_ok=True) / "out"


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
    unbounded = cli(*command[:4], "--overwrite", "--max-change=0.3")  # and no --previous
    assert (unbounded.code, contents(out)) == (3, before)
    assert (cli(*command, *flags(5)).code, contents(out)) == (3, before)  # no row at all

    assert "run once with --max-change 1" in refused.error
    accepted = cli(*command, *flags(1), "--max-change", 1)
    assert (accepted.code, "not an unfollow" in accepted.out) == (0, True)
    assert summary(out)["previous"]["change"]["reposts"] < -0.7
    assert any("before its window does" in warning for warning in summary(out)["warnings"])


@pytest.mark.system
def test_by_default_too_few_rows_or_too_many_other_edges_are_refused(cli, first_night, tmp_path):
    out, before = first_night, contents(first_night)
    sparse = write_csv(tmp_path / "sparse.csv", [r for r in feed() if r[1] // 7200 % 25 == 0])
    refused = cli("infer", sparse, "--out", out, "--previous", out, "--overwrite", *flags(0))
    assert (refused.code, "over --max-change 0.5" in refused.error) == (3, True)
    command = "infer", tmp_path / "feed.csv", "--out", out, "--overwrite", *flags(0)
    refused = cli(*command, "--method", "star", "--max-change", 0.02)
    assert (refused.code, contents(out)) == (3, before)
    assert "The edges went from" in refused.error
    assert "30% is 0.3" in cli(*command, "--max-change", 30).error
    (tmp_path / "empty").mkdir()
    for misspelt in (tmp_path / "ot", tmp_path / "empty"):
        assert "is not a complete result" in cli(*command, "--previous", misspelt).error


@pytest.mark.system
def test_a_truncated_feed_that_is_stopped_and_retried_leaves_the_old_result(
    cli, first_night, tmp_path, monkeypatch
):
    def stopped(*arguments):
        raise KeyboardInterrupt

    out, before = first_night, contents(first_night)
    trace = write_csv(tmp_path / "cut.csv", feed(days=3))
    command = "infer", trace, "--out", out, "--previous", out, "--overwrite", *flags(1)
    with monkeypatch.context() as patch:
        patch.setattr(Guard, "check_trace", stopped)
        assert cli(*command).code == 130
    retry = cli(*command)
    assert (retry.code, "reusing the prepared trace" in retry.err) == (3, True)
    assert before.items() <= contents(out).items()


@pytest.mark.system
def test_a_damaged_previous_result_is_refused_unless_the_damage_is_harmless(
    cli, spark, first_night, tmp_path
):
    def after(damage, table):
        copy = shutil.copytree(first_night, tmp_path / f"{table}-{damage.__name__}")
        damage(copy / table)
        command = "infer", tmp_path / "feed.csv", "--out", tmp_path / "next", "--previous", copy
        return cli(*command, *flags(1))

    def lose_rows(table):
        file = max(table.glob("part-*"), key=lambda file: file.stat().st_size)
        pq.write_table(pq.read_table(file).slice(1), file, use_deprecated_int96_timestamps=True)

    def garble(table):
        for file in table.glob("part-*"):
            file.write_text("garbled, and long enough")

    for damage, table in (lose_rows, "edges"), (shutil.rmtree, "state"), (garble, "edges"):
        refused = after(damage, table)
        assert (refused.code, "is damaged" in refused.error) == (2, True)
    assert after(shutil.rmtree, "pairs").code == 0
    shutil.rmtree(tmp_path / "next" / "changes")
    with pytest.raises(cem_spark.InputError, match="changes/ is missing"):
        cem_spark.load(spark, tmp_path / "next")


@pytest.mark.system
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
    assert cli(*nightly, *flags(1), "--method", "star").code == 0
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


@pytest.mark.system
def test_the_first_format_will_do_and_other_folders_will_not(cli, tmp_path):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "old")
    trace = write_csv(tmp_path / "t.csv", [("1", 5, "x", None), ("2", 9, "y", "1")])
    command = "infer", trace, "--method", "star", "--out", tmp_path / "out", "--previous"
    assert "is not a complete result" in cli(*command, old / "edges").error
    assert "is one result" in cli("infer", trace, "--out", old / "next", "--previous", old).error
    command = *command[:-1], "--max-change=1", "--previous"
    assert cli(*command, old).code == 0
    went = [(*edge[:2], "went", "left_window") for edge in stored(old)]
    assert stored(tmp_path / "out", "changes") == sorted([*went, ("x", "y", "came", "new_reposts")])


@pytest.mark.system
def test_one_folder_refuses_a_backfill_but_no_night_after_a_mistyped_year(cli, first_night):
    out, before = first_night, contents(first_night)
    command = "infer", out.parent / "feed.csv", "--out", out, "--previous", out, "--overwrite"
    refused = cli(*command, *flags(-1))
    assert (refused.code, "a backfill" in refused.error, contents(out)) == (2, True, before)
    assert cli(*command, "--until=2099-01-01", "--max-change=1").code == 0
    assert cli(*command, *flags(3)).code == 0
