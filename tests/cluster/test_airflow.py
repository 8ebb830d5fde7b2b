"""The example DAG under real Airflow, with a spark-submit that always exits 0, as on Kubernetes."""

import json
import subprocess
import sys

import pytest
from helpers import ROOT
from processes import environment

pytestmark = pytest.mark.cluster
PYTHON = ROOT / ".venv-airflow" / "bin" / "python"
SUBMIT = f"""#!{sys.executable}
import os, sys
from cem_spark.cli.parsing import parse
from cem_spark.cli.status import Status

assert "spark.yarn.maxAppAttempts=1" in sys.argv
script = next(i for i, word in enumerate(sys.argv) if word.endswith("jobs/infer.py"))
status = Status(parse(["infer", *sys.argv[script + 1 :]]).process.status)
ending = os.environ["ENDING"]
if ending != "never started":
    status.begin(None)
if ending in ("succeeded", "bad input"):
    status.end(None, 2 * (ending == "bad input"), False, ending)
"""
ATTEMPTS = """
import datetime, json, os, runpy, sys, types
from airflow.sdk.execution_time import macros
found = {}
run = types.SimpleNamespace(logical_date=None, run_after=datetime.datetime(2026, 1, 2, 3))
for ending in ("succeeded", "never started", "killed", "bad input"):
    os.environ["ENDING"], found[ending] = ending, None
    (task,) = runpy.run_path(sys.argv[1])["dag"].tasks
    task.render_template_fields({"dag_run": run, "macros": macros})
    out = f"--out={os.environ['CEM_SPARK_LAKE']}/follows/night=2026-01-02"
    assert {out, "--until=2026-01-02"} <= set(task.application_args)
    try:
        task.execute({})
    except Exception as error:
        found[ending] = type(error).__name__
print(json.dumps(found))
"""


def test_the_dag_goes_by_the_status_file(needs, tmp_path):
    needs(PYTHON.exists(), "Airflow: make test-cluster")
    (tmp_path / "spark-submit").write_text(SUBMIT)
    (tmp_path / "spark-submit").chmod(0o755)
    own = environment(
        AIRFLOW_HOME=str(tmp_path),
        CEM_SPARK_HOME=str(ROOT),
        CEM_SPARK_LAKE=tmp_path.as_uri(),
        AIRFLOW_CONN_SPARK_DEFAULT='{"conn_type": "spark", "host": "yarn"}',
    )
    own["PATH"] = f"{tmp_path}:{own['PATH']}"
    command = [PYTHON, "-c", ATTEMPTS, ROOT / "conf" / "airflow_dag.py"]
    done = subprocess.run(command, env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert json.loads(done.stdout.splitlines()[-1]) == {
        "succeeded": None,
        "never started": "RuntimeError",
        "killed": "RuntimeError",
        "bad input": "AirflowFailException",  # which Airflow does not retry
    }, done.stdout[-3000:]
