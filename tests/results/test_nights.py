"""A folder of results, with the manual's recipe and queries. A test of S3A runs this again."""

import json
import os
import random
import re

import pytest
from helpers import ROOT, pairs_of, write_csv

import cem_spark
from cem_spark.results.folder import Folder
from cem_spark.spark.storage import read_files

DAY, START = 86_400, 1_735_689_600  # the first of January


def feed():
    """Each day brings one new follower."""
    rng, rows = random.Random(1), []
    for day in range(40):
        for post in range(4):
            pid, t = f"{day}.{post}", START + day * DAY + post * 21_000
            users = ["new" + str(day), *rng.sample("abcdef", 2)]
            rows += [(pid, t, "author", None), *((pid + u, t + 9, u, pid) for u in users)]
    return rows


def graph_of(night):
    followers = [*"abcdef", *(f"new{day}" for day in range(night, night + 30))]
    return {("author", uid) for uid in followers}


@pytest.mark.system
def test_five_nights_out_of_order(cli, spark, tmp_path, monkeypatch):
    root, status = os.environ.get("TEST_NIGHTS", f"{tmp_path}/follows"), tmp_path / "status.json"
    whole, cut = write_csv(tmp_path / "t.csv", feed()), write_csv(tmp_path / "c.csv", feed()[:200])
    table = f"nights_{len(root)}"

    def run(night, trace=whole):
        """The exit code, and the night that it was compared with."""
        flags = ["--config", ROOT / "conf" / "nightly.toml", "--log=plain", "--method=star"]
        flags += ["--out", f"{root}/night={night}", "--previous", root, "--status", status]
        until = START + (30 + night) * DAY
        code = cli("infer", trace, *flags, "--until", until, "--edges-table", table).code
        previous = json.loads(status.read_text())["figures"].get("previous")
        return code, previous and int(previous["window_end"][8:10])

    def latest():
        return pairs_of(cem_spark.load(spark, root).edges), pairs_of(spark.table(table))

    def stop(*arguments):
        raise KeyboardInterrupt

    assert run(2) == (0, None)
    assert run(3, cut) == (3, None)
    assert run(4) == (0, 2)
    assert run(4) == (0, 2)  # a rerun
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "_retire", stop)
        assert run(5) == (130, None)
    assert run(1) == (0, None)  # backfills
    assert run(3) == (0, 2)
    assert latest() == (graph_of(4), graph_of(4))
    assert run(5) == (0, 4)
    assert latest() == (graph_of(5), graph_of(5))
    changes = cem_spark.load(spark, f"{root}/night=4").changes.select("dst", "change").collect()
    assert dict(changes) == {"new2": "went", "new3": "went", "new32": "came", "new33": "came"}

    # Part of a night, as an object store shows it while a rerun publishes.
    spark.table(table).limit(3).write.mode("overwrite").parquet(f"{root}/night=3/edges")
    manual = (ROOT / "docs" / "nightly.md").read_text("utf-8").replace("/data/follows", root)
    edges, runs = (
        spark.sql(query).collect() for query in re.findall("```sql(.*?)```", manual, re.S)
    )
    expected = [(str(night), *edge) for night in (1, 2, 4, 5) for edge in graph_of(night)]
    assert sorted(map(tuple, edges)) == sorted(expected)
    figures = [(own.night, own.reposts, own.edges, own.converged) for own in runs]
    assert sorted(figures) == [(str(night), 360, 36, True) for night in range(1, 6)]
    assert all(own.chance.verdict and own.dropped["outside_window"] for own in runs)


@pytest.mark.connect
@pytest.mark.parametrize("place", ["[follows]/night=2", "follows/night=2025-01-02T00:00"])
def test_commands_take_the_latest_night_and_no_unfinished_one(cli, tmp_path, place):
    root, trace = (tmp_path / place).parent, write_csv(tmp_path / "t.csv", feed()[:40])
    night = "infer", trace, "--method=star", "--until=2025-01-02", "--previous", root
    assert cli(*night, "--out", tmp_path / place).code == 0
    assert cli("export", root, "--out", tmp_path / "g.csv").code == 0
    assert ("new0" in (text := (tmp_path / "g.csv").read_text()), "new1" in text) == (True, False)
    next(root.glob("*/summary.json")).unlink()
    assert "no complete night" in cli("export", root, "--out", tmp_path / "h.csv").error


def test_paths_that_spark_would_read_twice_are_refused(spark):
    with pytest.raises(cem_spark.InputError, match="both a colon and a bracket"):
        read_files(spark, "parquet", ["file:/[a]/0:0/x", "file:/[a]/0:0/y"])
