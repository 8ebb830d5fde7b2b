"""After cleaning, nothing that happens to the input or to Spark's caches changes the result."""

import logging
import uuid
from contextlib import contextmanager

import pytest
import reference
from helpers import frame, stored, write_csv
from pyspark.sql import functions as F

import cem_spark
from cem_spark.progress import log
from cem_spark.spark.phases import DOING

ROWS = reference.random_rows(7, users=20, posts=50, longest=10)
OTHER_ROWS = reference.random_rows(8, users=20, posts=50, longest=10)


@contextmanager
def after_each(kinds, action):
    """Call `action` whenever the run logs such an event."""

    class Listener(logging.Handler):
        def emit(self, record):
            if getattr(record, "event", None) in kinds:
                action()

    listener, level = Listener(), log.level
    log.addHandler(listener)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(listener)
        log.setLevel(level)


def cached_rdds(spark):
    return dict(spark.sparkContext._jsc.getPersistentRDDs())


@pytest.fixture
def lose_caches(spark):
    """What losing every executor does to the rows that were cached during this test."""
    earlier = set(cached_rdds(spark))

    def lose():
        blocks = spark.sparkContext._jsc.sc().env().blockManager().master()
        for number in cached_rdds(spark).keys() - earlier:
            blocks.removeRdd(number, True)

    return lose


@pytest.mark.parametrize("method", ["cem", "timed"])
@pytest.mark.system
def test_with_a_folder_a_run_outlives_its_input_and_its_caches(
    cli, spark, tmp_path, lose_caches, method
):
    trace = write_csv(tmp_path / "trace.csv", ROWS)
    command = "infer", trace, "--method", method, "--max-iterations", 2, "--out"
    assert cli(*command, tmp_path / "unbroken").code == 0
    before = set(cached_rdds(spark))

    def havoc():
        write_csv(tmp_path / "trace.csv", OTHER_ROWS)
        lose_caches()

    with after_each({"trace", "pass"}, havoc):
        assert cli(*command, tmp_path / "out").code == 0
    assert stored(tmp_path / "out") == stored(tmp_path / "unbroken")
    assert set(cached_rdds(spark)) <= before


def test_without_a_folder_a_loss_is_an_error_that_says_so(spark, tmp_path, lose_caches):
    trace = cem_spark.read_trace(spark, write_csv(tmp_path / "trace.csv", ROWS))
    lose_caches()
    with pytest.raises(cem_spark.CemSparkError, match="executor was lost.*output folder"):
        cem_spark.infer(trace)


@pytest.mark.system
def test_a_trace_from_memory_is_staged_in_the_folder_and_outlives_it(spark, tmp_path, lose_caches):
    trace = cem_spark.prepare(frame(spark, ROWS))
    first = sorted(cem_spark.infer(trace, out=tmp_path / "a", max_iterations=2).edges.collect())
    with after_each({"pass"}, lose_caches):
        second = cem_spark.infer(trace, out=tmp_path / "b", max_iterations=2)
    assert sorted(second.edges.collect()) == first


@pytest.mark.connect
@pytest.mark.parametrize("with_folder", [False, True])
@pytest.mark.system
def test_a_dataframe_that_differs_each_time_is_run_once(spark, tmp_path, with_folder):
    seen = tmp_path / "seen"
    seen.mkdir()

    @F.udf
    def noted(uid):
        (seen / uuid.uuid4().hex).touch()
        return uid

    posts = frame(spark, ROWS).withColumn("uid", noted.asNondeterministic()("uid"))
    out = {"out": tmp_path / "out"} if with_folder else {}
    assert cem_spark.infer(posts, method="star", **out).edges.count() == len(reference.star(ROWS))
    assert len(list(seen.iterdir())) == len(ROWS)


@pytest.mark.parametrize("kind", ["file", "table"])
@pytest.mark.system
def test_any_retry_on_an_unchanged_input_skips_reading(cli, spark, tmp_path, kind):
    def stop():
        raise KeyboardInterrupt

    trace = write_csv(tmp_path / "trace.csv", [*ROWS, ("bad", "never", "x", None)])
    if kind == "table":
        spark.read.csv(trace, header=True).write.saveAsTable("unchanged")
        trace = "table:unchanged"
    command = "infer", trace, "--method", "star", "--out", tmp_path / "out"
    with after_each({"trace"}, stop):
        assert cli(*command).code == 130
    kept = cem_spark.read_trace(spark, trace, out=tmp_path / "out")
    retry = cli(*command)
    assert "reusing the prepared trace" in retry.err
    assert DOING["clean"] not in retry.err
    assert {row[:2] for row in stored(tmp_path / "out")} == set(reference.star(ROWS))
    assert len(stored(tmp_path / "out", "rejected")) == kept.rejected.count() == 1
    assert kept.episodes.count() == len(ROWS)
