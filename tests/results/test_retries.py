"""Failures inside the command, and what the retry makes of them."""

import json
import shutil

import pytest
import reference
from helpers import ROOT, frame, stored, write_csv
from pyspark.sql import functions as F

import cem_spark
from cem_spark.methods.cem import packed
from cem_spark.methods.timed import fit as timed
from cem_spark.spark import iterate
from cem_spark.spark.phases import DOING
from cem_spark.spark.storage import Location

ROWS = reference.random_rows(7, users=40, posts=150, longest=16)


@pytest.fixture
def trace(tmp_path):
    return write_csv(tmp_path / "trace.csv", ROWS)


def stop_after_a_checkpoint(cli, monkeypatch, *arguments):
    save = iterate.Checkpoints.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(iterate.Checkpoints, "save", save_and_stop)
        assert cli(*arguments, "--checkpoint-seconds", 0).code == 130


@pytest.mark.parametrize("method", ["cem", "timed"])
@pytest.mark.system
def test_a_retry_resumes_and_gives_the_same_edges(cli, spark, trace, tmp_path, monkeypatch, method):
    command = "infer", trace, "--method", method, "--out"
    assert cli(*command, tmp_path / "unbroken").code == 0
    stop_after_a_checkpoint(cli, monkeypatch, *command, tmp_path / "out")
    with pytest.raises(cem_spark.InputError, match="not a complete result"):
        cem_spark.load(spark, tmp_path / "out")
    assert cli("evaluate", trace, tmp_path / "out").code == 2

    monkeypatch.setattr("cem_spark.shards.plan.REPOSTS_PER_SHARD", 300)  # as on a larger cluster
    retry = cli(*command, tmp_path / "out")
    assert "reusing the prepared trace" in retry.err
    assert DOING["clean"] not in retry.err
    assert "resuming after pass 1" in retry.err
    assert "pass 1:" not in retry.err
    assert stored(tmp_path / "out") == stored(tmp_path / "unbroken")
    assert not (tmp_path / "out" / "_cem_spark").exists()


@pytest.mark.parametrize("change", ["input", "settings", "damage"])
@pytest.mark.system
def test_a_checkpoint_that_does_not_fit_is_not_used(cli, trace, tmp_path, monkeypatch, change):
    command = "infer", trace, "--out", tmp_path / "out"
    stop_after_a_checkpoint(cli, monkeypatch, *command)
    if change == "input":  # the same path and the same size
        write_csv(tmp_path / "trace.csv", [(p, t, u.replace("u1", "v1"), r) for p, t, u, r in ROWS])
    elif change == "damage":
        next((tmp_path / "out").glob("**/unfinished-*/part-*")).write_bytes(b"")
    retry = cli(*command, *(["--epsilon", 0.01] if change == "settings" else []))
    assert retry.code == 0
    assert ("reusing the prepared trace" in retry.err) == (change != "input")
    assert "starting afresh" in retry.err
    assert "resuming" not in retry.err


def with_failing_solver(kernel):
    """Local functions travel to the workers by value, so this one breaks SCIP there."""
    module, name = kernel.__module__, kernel.__name__

    def solve_with_no_iterations(*arguments, **options):
        from importlib import import_module

        from cem_spark.lp import solver as solve

        class Limited(solve.LP):
            def solve(self, dual=True):
                self.setIntParam(solve.SCIP_LPPARAM.LPITLIM, 0)
                return super().solve(dual)

        real, solve.LP = solve.LP, Limited
        try:
            return list(getattr(import_module(module), name)(*arguments, **options))
        finally:
            solve.LP = real

    return solve_with_no_iterations


@pytest.mark.system
def test_failures_leave_the_earlier_result_whole(cli, trace, tmp_path, monkeypatch):
    out = tmp_path / "out"
    assert cli("infer", trace, "--out", out, "--method", "star").code == 0

    def files():
        return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    before, again = files(), ("infer", trace, "--out", out, "--overwrite")
    for module, kernel, method in (
        (packed, packed.solve, "cem"),
        (timed, timed.finish, "timed"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(module, kernel.__name__, with_failing_solver(kernel))
            failed = cli(*again, "--method", method, "--threshold", 1)
        assert (failed.code, files()) == (6, before)
        assert failed.error.startswith("error: SCIP failed")

    write = Location.write_frame

    def disk_fills_up(target, frame, **options):
        full = F.raise_error("No space left on device").cast("int")
        write(target, frame.withColumn("x", full) if target.uri.endswith("pairs") else frame)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "write_frame", disk_fills_up)
        failed = cli(*again)
    left = {path: data for path, data in files().items() if "_cem_spark" not in path.parts}
    assert (failed.code, left) == (5, before)
    assert "No space left" in failed.error
    assert "reusing the prepared trace" in cli(*again, "--method", "star").err
    before = files()

    failed = cli(*again, "--strict", "--max-iterations", 1)
    assert (failed.code, files()) == (3, before)


@pytest.mark.system
def test_the_api_checkpoints_and_resumes(spark, trace, tmp_path, caplog):
    own, how = (
        cem_spark.read_trace(spark, trace),
        {"out": tmp_path / "out", "checkpoint_seconds": 0},
    )
    real = iterate.Checkpoints.save
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(iterate.Checkpoints, "save", lambda *a: real(*a) or 1 / 0)
        cem_spark.infer(own, **how)
    caplog.set_level("INFO", "cem_spark")
    result = cem_spark.infer(own, out=tmp_path / "out")
    assert "resuming after pass 1" in caplog.text
    assert sorted(result.edges.collect()) == sorted(cem_spark.infer(own).edges.collect())


def test_a_trace_keeps_the_fingerprint_that_format_1_stored(spark):
    summary = cem_spark.load(spark, ROOT / "tests" / "fixtures" / "result_v1").summary
    statistics = cem_spark.prepare(frame(spark, reference.PAPER)).statistics
    assert statistics["trace_fingerprint"] == summary["trace_fingerprint"]


@pytest.mark.connect
def test_a_stored_result_of_format_1_opens(spark):
    result = cem_spark.load(spark, ROOT / "tests" / "fixtures" / "result_v1")
    assert result.edges.columns == ["src", "dst", "m", "sigma", "q", "repaired"]
    assert sorted(tuple(edge[:4]) for edge in result.edges.collect()) == [
        ("Frosso", "Anastasios", 1, 1.0),
        ("Frosso", "Phoebe", 1, 1.0),
    ]
    assert (result.pairs.count(), result.summary["active_pairs"]) == (2, 3)


def test_a_newer_format_is_neither_read_nor_replaced(cli, spark, trace, tmp_path):
    out = shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    (out / "summary.json").write_text(json.dumps({**summary, "format_version": 2}))
    with pytest.raises(cem_spark.InputError, match="format 2.*Upgrade"):
        cem_spark.load(spark, out)
    assert "Upgrade" in cli("infer", trace, "--out", out, "--overwrite").error
