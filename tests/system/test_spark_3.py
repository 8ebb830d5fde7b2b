"""A whole run on Spark 3.5. `make test-oldest` runs all the quick tests there."""

import subprocess
import sys

import pytest
from helpers import ROOT, stored
from processes import environment

pytestmark = pytest.mark.system
SPARK_3 = ROOT / ".venv-spark3"


def test_spark_3_gives_the_same_edges(needs, job, tmp_path):
    needs((SPARK_3 / ".installed").exists(), "PySpark 3.5: make test-system")
    own = environment(PYTHONPATH=f"{SPARK_3}:{ROOT}", SPARK_HOME=str(SPARK_3 / "pyspark"))
    events = f"--conf=spark.eventLog.dir={tmp_path.as_uri()}", "--conf=spark.eventLog.enabled=true"
    flags = "--out", tmp_path / "out", "--cores", "2", *events
    command = [sys.executable, "-m", "cem_spark", "infer", job.trace, *flags]
    done = subprocess.run(command, env=own, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '"Spark Version":"3.5.' in next(tmp_path.glob("local-*")).read_text()[:200]
    assert stored(tmp_path / "out") == job.edges
