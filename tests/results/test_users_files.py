"""Files of the user's beside a result, inside it, or in the way of an export."""

import shutil
from pathlib import Path

import pytest
import reference
from helpers import ROOT, write_csv

from cem_spark.errors import StorageError
from cem_spark.spark.hadoop import HadoopPath


@pytest.fixture
def result(tmp_path):
    """Of `cem`, without a report or rejected rows."""
    return shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "out")


@pytest.fixture
def again(cli, result, tmp_path):
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    return lambda *flags: cli("infer", trace, "--out", result, "--overwrite", *flags)


@pytest.mark.system
def test_files_with_our_names_that_the_result_does_not_list_stay(result, again):
    names = ("parents", "rejected", "report.html")
    for name in names:
        (result / name).write_text("mine")
    assert "parents is not ours" in again("--method", "timed").error
    assert "report.html is not ours" in again("--report").error
    assert again("--method", "star").code == 0
    assert [(result / name).read_text() for name in names] == ["mine"] * 3
    assert not (result / "pairs").exists()


def test_a_file_inside_one_of_our_tables_stops_the_replacing(result, again):
    (result / "edges" / "notes.txt").write_text("mine")
    assert "notes.txt is not ours" in again().error
    assert (result / "edges" / "notes.txt").read_text() == "mine"


def test_an_export_touches_no_other_file(cli, result, tmp_path):
    (tmp_path / "g.csv.partial").write_text("mine")
    assert cli("export", result, "--out", tmp_path / "g.csv").code == 0
    assert (tmp_path / "g.csv.partial").read_text() == "mine"
    for graph, out in ((result, result / "summary.json"), (tmp_path / "g.csv", tmp_path / "g.csv")):
        before = out.read_bytes()
        done = cli("export", graph, "--out", out, "--to", "gexf", "--overwrite")
        assert ("belongs to the input" in done.error, out.read_bytes()) == (True, before)


def test_an_export_that_cannot_be_moved_into_place_is_not_lost(cli, result, tmp_path, monkeypatch):
    def refuse(source, target):
        raise StorageError(f"Could not move {source} to {target}.")

    monkeypatch.setattr(HadoopPath, "rename", refuse)
    left = cli("export", result, "--out", tmp_path / "g.csv").error.split()[4]
    assert "Frosso" in Path(left).read_text()
