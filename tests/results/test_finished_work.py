"""Finished work stays, and what a failure leaves is in no later run's way."""

import json
import shutil
from types import SimpleNamespace

import pytest
import reference
from helpers import ROOT, stored, write_csv

from cem_spark.errors import StorageError
from cem_spark.results.folder import Folder
from cem_spark.results.lease import Lease
from cem_spark.spark import jvm
from cem_spark.spark.hadoop import HadoopPath

ROWS = reference.random_rows(1, users=6, posts=20, strangers=0)


@pytest.fixture
def paper(tmp_path):
    return write_csv(tmp_path / "paper.csv", reference.PAPER)


@pytest.fixture
def result(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "out")


@pytest.mark.system
@pytest.mark.parametrize("command", [["infer", "--report", "--method"], ["compare", "--methods"]])
def test_a_report_that_needs_jars_is_refused_early_or_leaves_the_edges(
    cli, tmp_path, monkeypatch, command
):
    monkeypatch.setattr(jvm, "has_class", lambda spark, name: False)
    trace, out = write_csv(tmp_path / "t.csv", ROWS), tmp_path / "out"
    arguments = command[0], trace, *command[1:], "star", "--out", out, "--max-driver-edges"
    early = cli(*arguments, 2)
    assert (early.code, "choosing the edges" in early.err, out.exists()) == (2, False, False)

    late = cli(*arguments, 10)
    assert (late.code, "The edges are whole" in late.error, "--jars" in late.error) == (
        2,
        True,
        True,
    )
    edges = stored(out if command[0] == "infer" else out / "methods" / "star")
    assert {edge[:2] for edge in edges} == set(reference.star(ROWS))
    assert "is missing" in json.loads((out / "summary.json").read_text())["warnings"][-1]


@pytest.mark.system
@pytest.mark.parametrize("step", ["publish", "_move_in", "clear_new"])
def test_an_interrupted_users_can_be_run_again(cli, paper, result, monkeypatch, step):
    real = getattr(Folder, step)

    def interrupted(folder, *arguments):
        if (folder.new / "users").exists() or (folder.root / "users").exists():
            raise KeyboardInterrupt
        real(folder, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, step, interrupted)
        assert cli("users", paper, result, "--out", result).code == 130
    assert cli("users", paper, result, "--out", result).code == 0
    assert (len(stored(result, "users")), len(stored(result))) == (3, 2)


def test_a_full_disk_leaves_no_lease(spark, tmp_path, monkeypatch):
    def full(file, text):
        (tmp_path / file.name).touch()
        raise StorageError("No space left on device")

    monkeypatch.setattr(HadoopPath, "write_text", full)
    lease = Lease(HadoopPath(spark, str(tmp_path)), seconds=60)
    with pytest.raises(StorageError):
        lease.acquire()
    lease.release()
    assert not list(tmp_path.iterdir())


def test_empty_leases_cost_one_wait_together_and_none_on_this_machine(spark, tmp_path, monkeypatch):
    now = [0.0]
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=lambda s: now.insert(0, now[0] + s))
    monkeypatch.setattr("cem_spark.results.lease.time", clock)

    def waited():
        began, lease = now[0], Lease(HadoopPath(spark, str(tmp_path)), seconds=60)
        lease.acquire()
        lease.release()
        assert not list(tmp_path.iterdir())
        return now[0] - began

    for name in "abc":
        (tmp_path / f"{name}.json").touch()
    assert waited() == 60
    machine, pid, _, rest = Lease(HadoopPath(spark, str(tmp_path)), 60).file.name.split("-")
    (tmp_path / f"{machine}-{pid}-1-{rest}").touch()  # of an earlier process with this id
    assert waited() == 0


@pytest.mark.system
def test_our_own_status_and_parquets_summaries_are_not_foreign(cli, paper, result, tmp_path):
    how = "--method", "star", "--overwrite", "--status"
    fresh = tmp_path / "fresh"
    assert cli("infer", paper, "--out", fresh, *how, fresh / "status" / "1.json").code == 0
    assert json.loads((fresh / "status" / "1.json").read_text())["state"] == "succeeded"
    (result / "edges" / "_common_metadata").touch()
    assert cli("infer", paper, "--out", result, *how, result / "status.json").code == 0
