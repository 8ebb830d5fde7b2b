"""The API does what the command does with the same options."""

import json

import pandas as pd
import pytest
import reference
from helpers import frame, stored, write_csv

import cem_spark
from cem_spark.progress import log
from cem_spark.spark.phases import DOING

EDGES = [("Frosso", "Phoebe"), ("Phoebe", "Anastasios")]


@pytest.fixture(scope="module")
def trace(spark):
    return cem_spark.prepare(frame(spark, reference.PAPER), max_malformed=0.5)


def test_a_trace_that_is_read_already_refuses_other_ways_to_read_it(trace):
    assert cem_spark.sample(trace, max_malformed=0.5).count() == 2
    with pytest.raises(cem_spark.InputError, match="--since has no effect on a Trace"):
        cem_spark.sample(trace, since="1")


def test_progress_is_shown_unless_it_is_off_or_the_program_logs(trace, capsys, monkeypatch):
    def shown(**how):
        cem_spark.sample(trace, **how)
        return DOING["clean"] in capsys.readouterr().err

    assert not shown()  # pytest has set up logging
    monkeypatch.setattr(log, "propagate", False)
    assert (shown(), shown(log="quiet")) == (True, False)
    assert not log.handlers


@pytest.mark.connect
@pytest.mark.system
def test_infer_takes_a_window_and_a_truth(spark, tmp_path):
    path = write_csv(tmp_path / "t.csv", [*reference.PAPER, ("4", 50, "late", "1")])
    truth = pd.DataFrame(EDGES, columns=["a", "b"])
    how = {"method": "star", "until": "9", "truth": truth, "truth_columns": "src=a,dst=b"}
    summary = cem_spark.infer(path, **how).summary
    assert (summary["reposts"], summary["accuracy"]["precision"]) == (2, 0.5)


@pytest.mark.connect
@pytest.mark.system
def test_each_function_writes_what_its_command_writes(spark, trace, tmp_path):
    graph = spark.createDataFrame(EDGES, "src string, dst string")
    assert cem_spark.explain(trace, graph, out=tmp_path / "x").count() == 2
    assert [row[4] for row in stored(tmp_path / "x", "parents")] == ["Frosso", "Phoebe"]
    assert cem_spark.explain(trace, graph, post=3, picture=tmp_path / "p.svg").count() == 2
    assert "Anastasios" in (tmp_path / "p.svg").read_text()
    cem_spark.evaluate(trace, graph, out=tmp_path / "e")
    assert json.loads((tmp_path / "e" / "summary.json").read_text())["edges"] == 2
    cem_spark.sample(trace, out=tmp_path / "ask.csv")
    assert sorted(pd.read_csv(tmp_path / "ask.csv").uid) == ["Anastasios", "Phoebe"]
    cem_spark.simulate(spark, rows=50, out=tmp_path / "s")
    assert len(pd.read_csv(tmp_path / "s" / "trace.csv")) == 50
