"""Profiles: whose values win, what is refused, and what the counts do to the graph."""

import pytest
import reference
from helpers import frame, pairs_of, stored, write_csv
from pyspark.sql import functions as F

import cem_spark

COLUMNS = "pid string, t long, uid string, rid string, followers string, following int, name string"


def f1(result, true):
    edges = pairs_of(result.edges)
    return 2 * len(edges & true) / (len(edges) + len(true))


@pytest.mark.connect
@pytest.mark.system
def test_the_file_wins_and_then_the_latest_row(spark):
    rows = [
        ("1", 0, "a", None, "10", 1, "old"),
        ("2", 5, "a", None, "20", None, "new"),
        ("3", 9, "a", None, "-4", None, None),
        ("4", 6, "b", "1", "7", 8, "b's"),
        ("5", 7, "c", "2", "many", None, None),
        ("6", 8, "d", "2", None, None, None),
    ]
    file = spark.createDataFrame(
        [("b", 70), ("stranger", 1)], "user_id string, followers_count long"
    )
    result = cem_spark.infer(spark.createDataFrame(rows, COLUMNS), method="timed", profiles=file)
    assert sorted(map(tuple, result.profiles.collect())) == [
        ("a", 20, 1, "new"),
        ("b", 70, 8, "b's"),
        ("c", None, None, None),
    ]
    counts = result.summary["profiles"]
    assert (counts["coverage"], counts["without_followers"], counts["unreadable_counts"]) == (
        0.5,
        2,
        2,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("uid,followers\n7,3\n", "ids such as '7'"),
        ("uid,age\nFrosso,3\n", "no counts and no names"),
    ],
)
@pytest.mark.system
def test_a_useless_file_is_refused(cli, tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    done = cli("infer", trace, "--profiles", tmp_path / "p.csv", "--out", tmp_path / "out")
    assert (done.code, cause in done.error, "--profiles" in done.error) == (2, True, True)


@pytest.mark.system
def test_the_command_stores_them(cli, tmp_path):
    (tmp_path / "p.csv").write_text("uid;screen_name;followers\nFrosso;f;1.234\n")
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    done = cli("infer", trace, "--profiles", tmp_path / "p.csv", "--out", tmp_path / "out")
    assert "follower counts for 33.33% of users" in done.out
    assert stored(tmp_path / "out", "profiles") == [("Frosso", 1234, None, "f")]


@pytest.fixture(scope="module")
def world(spark):
    posts, follows = cem_spark.simulate(spark, rows=6000, users=1500, profile_noise=0.3)
    return posts, follows, cem_spark.prepare(posts.select("pid", "t", "uid", "rid"))


@pytest.mark.system
def test_counts_help_timed_as_far_as_they_are_true(world):
    posts, follows, plain = world
    true, without = pairs_of(follows), cem_spark.infer(plain, method="timed")
    helped = cem_spark.infer(posts, method="timed")
    assert helped.summary["audiences"]["trust"] > 0.5
    assert f1(helped, true) > f1(without, true)
    again = cem_spark.infer(plain, method="timed", profiles=posts.drop("pid", "t"), partitions=3)
    assert sorted(again.edges.collect()) == sorted(helped.edges.collect())

    backwards = posts.select(
        "uid", (10**6 / (F.col("followers") + 1)).cast("long").alias("followers")
    )
    misled = cem_spark.infer(plain, method="timed", profiles=backwards)
    assert pairs_of(misled.edges) == pairs_of(without.edges)


@pytest.mark.system
def test_counts_join_the_features_at_any_coverage(world):
    posts, follows, plain = world
    some = posts.where("uid % 3 > 0").select("uid", "followers", "following")
    result = cem_spark.infer(plain, known=follows.where("dst % 4 = 0"), profiles=some)
    weights = result.summary["model"]["weights"]
    assert weights["src_followers"] + weights["share_of_followers"] > 0
    others = pairs_of(result.edges.where("not known"))
    precision = len(others & pairs_of(follows)) / len(others)
    assert result.summary["estimate"]["precision"] == pytest.approx(precision, abs=0.06)


@pytest.mark.system
def test_cem_uses_no_counts(spark):
    rows = reference.random_rows(4)
    counts = frame(spark, rows).select("uid", (F.abs(F.hash("uid")) % 1000).alias("followers"))
    trace = cem_spark.prepare(frame(spark, rows))
    with_counts = cem_spark.infer(trace, profiles=counts)
    assert sorted(with_counts.edges.collect()) == sorted(cem_spark.infer(trace).edges.collect())
