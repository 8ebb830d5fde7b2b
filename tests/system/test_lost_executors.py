"""Real executors go mid-fit, and the input is replaced: the edges are those of an unbroken run."""

import gzip
import sys
from contextlib import contextmanager, suppress

import psutil
import pyspark
import pytest
from helpers import ROOT, stored
from processes import (
    QUICK_JVM,
    SPARK_HOME,
    cem_spark_command,
    connect_server,
    environment,
    events,
    finish,
    kill_tree,
    started,
    wait_for_event,
    wait_until,
)

pytestmark = pytest.mark.system
CLUSTER = "local-cluster[2,1,1024]"
BOTH_EXECUTORS = {"spark.scheduler.minRegisteredResourcesRatio": 1, "spark.cores.max": 2}
GIVE_BACK_AT_ONCE = {
    "spark.dynamicAllocation.enabled": "true",
    "spark.dynamicAllocation.executorIdleTimeout": "5s",
    "spark.dynamicAllocation.cachedExecutorIdleTimeout": "5s",
    "spark.dynamicAllocation.shuffleTracking.timeout": "5s",
}


@pytest.fixture
def trace(job, tmp_path):
    path = tmp_path / "trace.csv.gz"
    path.write_bytes(gzip.compress(job.trace.read_bytes()))
    return path


def named(start, processes):
    """A JVM also has short-lived children, which may end before they are asked."""
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.name().startswith(start):
                found.append(process)
    return found


def executors(jvm):
    return named("java", psutil.Process(jvm.pid).children())


@contextmanager
def paused_after_the_first_pass(run, log, trace):
    """Meanwhile the trace's users are renamed, so that any row read again would show."""
    wait_for_event(run, log, event="pass")
    top = psutil.Process(run.pid)
    driver = named("python", [top, *top.children()])[0]
    driver.suspend()
    header, *rows = [
        line.split(",") for line in gzip.decompress(trace.read_bytes()).decode().splitlines(True)
    ]
    lines = [header, *([pid, t, uid[::-1], rid] for pid, t, uid, rid in rows)]
    trace.write_bytes(gzip.compress("".join(map(",".join, lines)).encode(), 9))
    passes = len([event for event in events(log) if event["event"] == "pass"])
    yield
    driver.resume()
    finish(run, log)
    assert len([event for event in events(log) if event["event"] == "pass"]) > passes


def submitted(trace, folder, settings):
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.executor.extraJavaOptions": QUICK_JVM,
        **settings,
    }
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", CLUSTER]
    command += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    command += [ROOT / "jobs" / "infer.py", trace, "--out", folder / "out", "--log", "json"]
    variables = environment(SPARK_HOME=str(SPARK_HOME), PYSPARK_PYTHON=sys.executable)
    return started(command, folder / "log", env=variables, cwd=folder)


def test_classic_spark_loses_every_executor(job, trace, tmp_path):
    with (
        submitted(trace, tmp_path, BOTH_EXECUTORS) as run,
        paused_after_the_first_pass(run, tmp_path / "log", trace),
    ):
        for executor in executors(run):
            kill_tree(executor)
    assert "Lost executor" in (tmp_path / "log").read_text()
    assert stored(tmp_path / "out") == job.edges


@pytest.mark.large
def test_dynamic_allocation_gives_every_executor_back(job, trace, tmp_path):
    with (
        submitted(trace, tmp_path, GIVE_BACK_AT_ONCE) as run,
        paused_after_the_first_pass(run, tmp_path / "log", trace),
    ):
        assert executors(run)
        wait_until(lambda: not executors(run), "the executors to be given back", pause=0.2)
    assert stored(tmp_path / "out") == job.edges


@pytest.mark.skipif(pyspark.__version__ < "4", reason="Spark Connect needs Spark 4")
@pytest.mark.parametrize("method", ["cem", pytest.param("timed", marks=pytest.mark.large)])
def test_a_connect_server_loses_every_executor(cli, trace, tmp_path, method):
    log, out, unbroken = tmp_path / "log", tmp_path / "out", tmp_path / "unbroken"
    assert cli("infer", trace, "--out", unbroken, "--method", method).code == 0
    with connect_server(tmp_path, CLUSTER, **BOTH_EXECUTORS) as server:
        command = cem_spark_command(
            "infer", trace, "--out", out, "--method", method, "--remote", server.url
        )
        with (
            started(command, log, env=environment()) as run,
            paused_after_the_first_pass(run, log, trace),
        ):
            for executor in executors(server):
                kill_tree(executor)
    assert "Lost executor" in (tmp_path / "server.log").read_text()
    assert stored(out) == stored(unbroken)
