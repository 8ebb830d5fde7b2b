import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import ROOT, stored

from cem_spark.cli.main import main


@pytest.fixture(scope="session")
def job(spark, tmp_path_factory):
    """A trace that takes several passes, and its edges from an unbroken run on two cores."""
    folder = tmp_path_factory.mktemp("job")
    trace = folder / "simulated" / "trace.csv"
    shape = ["--rows", "12000", "--users", "500", "--outside", "0.3"]
    assert main(["simulate", "--out", str(trace.parent), *shape], spark) == 0
    assert main(["infer", str(trace), "--out", str(folder / "result")], spark) == 0
    assert (
        main(["infer", str(trace), "--out", str(folder / "timed"), "--method", "timed"], spark) == 0
    )
    return SimpleNamespace(
        trace=trace, edges=stored(folder / "result"), timed_edges=stored(folder / "timed")
    )


@pytest.fixture(scope="session")
def dist(tmp_path_factory):
    """What `make dist` builds."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "scripts" / "build_dist.py", folder], check=True)
    return folder
