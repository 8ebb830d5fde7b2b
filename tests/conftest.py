import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import JARS, ROOT, stored
from processes import LONG_LIVED

from cem_spark.cli.main import main
from cem_spark.spark import session
from cem_spark.spark.graphframes import coordinates, jar_settings


def _graphframes_jars():
    names = ["-".join(coordinate.split(":")[1:]) + ".jar" for coordinate in coordinates()]
    return [JARS / name for name in names if (JARS / name).exists()]


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for all tests, in a time zone that no result may depend on."""
    conf = {
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.sql.session.timeZone": "Asia/Kathmandu",
        "spark.sql.shuffle.partitions": "2",
    }
    if "TEST_REMOTE" in os.environ:  # see tests/system/test_connect.py
        del conf["spark.sql.warehouse.dir"]
        started = session.connect(os.environ["TEST_REMOTE"], conf)
    else:
        conf |= LONG_LIVED
        if jars := _graphframes_jars():
            conf |= jar_settings(",".join(map(str, jars)))
        started = session.start(cores=2, conf=conf)
    yield started
    started.stop()


@pytest.fixture(scope="session")
def needs():
    """Skip for want of something that `make jars` fetches, except where nothing may skip."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("REQUIRE_JARS") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture
def graphframes(needs):
    needs(len(_graphframes_jars()) == 2, "the GraphFrames jars: make jars")


@pytest.fixture
def cli(spark, capsys):
    """Run a command in this process, on the shared session."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments], spark)
        out, err = capsys.readouterr()
        errors = [line for line in err.splitlines() if line.startswith("error:")]
        assert "Traceback" not in err
        assert len(errors) == (code != 0) or "json" in arguments
        return SimpleNamespace(code=code, out=out, err=err, error="".join(errors))

    return run


@pytest.fixture(scope="session")
def job(spark, tmp_path_factory):
    """A trace that takes several passes, and its edges from an unbroken run on two cores."""
    folder = tmp_path_factory.mktemp("job")
    trace = folder / "simulated" / "trace.csv"
    shape = ["--rows", "12000", "--users", "500", "--outside", "0.3"]
    assert main(["simulate", "--out", str(trace.parent), *shape], spark) == 0
    assert main(["infer", str(trace), "--out", str(folder / "result")], spark) == 0
    return SimpleNamespace(trace=trace, edges=stored(folder / "result"))


@pytest.fixture(scope="session")
def dist(tmp_path_factory):
    """What `make dist` builds."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "scripts" / "build_dist.py", folder], check=True)
    return folder
