"""What a scheduler learns from a run, and what a failed run leaves in its way."""

import json
import os
import signal
import zipfile
from pathlib import Path

import pytest
import reference
from helpers import write_csv

import cem_spark
from cem_spark.errors import worker_errors
from cem_spark.reading import reader
from cem_spark.results import catalog
from cem_spark.runs import infer
from cem_spark.spark.daemon import without_archives


@pytest.fixture
def paper(tmp_path):
    return write_csv(tmp_path / "paper.csv", reference.PAPER)


@pytest.mark.system
def test_the_status_never_shows_an_earlier_runs_success(cli, paper, tmp_path, monkeypatch):
    file = tmp_path / "status.json"

    def ended(*arguments):
        code, status = cli(*arguments, "--status", file).code, json.loads(file.read_text())
        assert status["exit_code"] == code
        return status["state"], status["retry"], status["message"]

    assert ended("inspect", paper)[:2] == ("succeeded", False)
    figures = json.loads(file.read_text())["figures"]
    assert (figures["rows"], figures["dropped"]["self_repost"]) == (len(reference.PAPER), 0)
    state, retry, message = ended("inspect", paper, "--no-such-flag")
    assert (state, retry, "--no-such-flag" in message) == ("failed", False, True)
    assert ended("inspect", paper)[0] == "succeeded"

    def crash(*arguments):
        raise RuntimeError("meanwhile " + json.loads(file.read_text())["state"])

    monkeypatch.setattr(infer, "infer", crash)
    state, retry, message = ended("infer", paper, "--out", tmp_path / "out")
    assert (state, retry, "meanwhile running" in message) == ("failed", True, True)


def test_the_status_replaces_no_other_file(cli, paper):
    before = Path(paper).read_text()
    assert "holds something else" in cli("inspect", paper, "--status", paper).error
    assert Path(paper).read_text() == before


def test_a_killed_worker_is_not_blamed_on_the_input(cli, paper, monkeypatch):
    def die(*arguments):
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(reader, "parse", die)
    done = cli("inspect", paper, "--log", "json")
    last = json.loads(done.err.splitlines()[-1])
    assert (done.code, last["retry"]) == (1, True)
    assert "input is not at fault" in last["message"]


def test_a_daemon_that_cannot_start_names_the_missing_package():
    class Empty(Exception):
        stackTrace = "Error from python worker:\n  No module named 'cem_spark'"

    with pytest.raises(cem_spark.InputError, match="executors lacks cem-spark"), worker_errors():
        raise Empty


@pytest.mark.parametrize("installed", ["4.1.0", "4.1.1"])
def test_the_clusters_pyspark_gives_way_to_the_same_version_only(tmp_path, installed):
    for name in ("pyspark", "py4j"):
        (tmp_path / name).mkdir()
    (tmp_path / "pyspark" / "version.py").write_text(installed)
    with zipfile.ZipFile(tmp_path / "pyspark.zip", "w") as archive:
        archive.writestr("pyspark/version.py", "4.1.0")
    path = [str(tmp_path / "pyspark.zip"), str(tmp_path)]
    assert without_archives(path) == path[installed == "4.1.0" :]


def test_a_table_that_would_die_with_the_run_is_refused(spark):
    with pytest.raises(cem_spark.InputError, match="in memory"):
        catalog.require_lasting(spark, "follows")
