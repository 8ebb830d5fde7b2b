"""A real Spark Connect server on loopback. The clients are processes of their own too."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pyspark
import pytest
from helpers import ROOT, stored
from processes import (
    SPARK_HOME,
    cem_spark_command,
    environment,
    events,
    finish,
    free_port,
    is_listening,
    kill_tree,
    started,
    wait_for_event,
    wait_until,
)

from cem_spark.spark import session

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(pyspark.__version__ < "4", reason="Spark Connect needs Spark 4"),
]


@contextmanager
def connect_server(folder, master, python=sys.executable, **more):
    port = free_port()
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": 2,
        "spark.sql.codegen.cache.maxEntries": 2000,
        "spark.driver.memory": "2g",
        session.JAVA_OPTIONS: session.java_options(),
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        **more,
    }
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", master]
    command += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    command += [
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    own = environment(SPARK_HOME=str(SPARK_HOME), PYSPARK_PYTHON=str(python))
    with started(command, folder / "server.log", env=own, cwd=folder) as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None, "the server")
        assert process.poll() is None, (folder / "server.log").read_text()[-3000:]
        process.url = f"sc://127.0.0.1:{port}"
        yield process


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("connect"), "local[2]") as process:
        yield process


def client(*arguments, cwd=None, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**variables), cwd=cwd, capture_output=True, text=True
    )


def test_the_api_passes_its_own_tests_on_a_connect_session(server):
    done = client(
        "-m", "pytest", "-q", "-m", "connect", ROOT / "tests", TEST_REMOTE=server.url, cwd=ROOT
    )
    assert done.returncode == 0, done.stdout[-6000:]


def test_the_command_resumes_and_gives_classic_sparks_edges(server, job, tmp_path):
    log, relative = tmp_path / "log", Path("posts.csv")
    (tmp_path / relative).symlink_to(job.trace)
    command = cem_spark_command("infer", relative, "--out", "out", "--checkpoint-seconds", 0)
    with started([*command, "--remote", server.url], log, env=environment(), cwd=tmp_path) as run:
        wait_for_event(run, log, event="checkpoint")
        kill_tree(run)
    with started(
        command[:-4] + command[-2:], log, env=environment(SPARK_REMOTE=server.url), cwd=tmp_path
    ) as run:
        finish(run, log)
    assert "resume" in [event["event"] for event in events(log)]
    assert stored(tmp_path / "out") == job.edges


def test_an_output_that_the_client_cannot_reach_is_refused(server, job):
    done = client(
        "-m", "cem_spark", "infer", job.trace, "--out", "lake://a/b", "--remote", server.url
    )
    assert done.returncode == 2
    assert "cannot reach lake://a/b" in done.stderr


def test_graphframes_without_its_plugin_is_refused(server, job):
    done = client(
        "-m", "cem_spark", "evaluate", job.trace, "g", "--graphframes", "--remote", server.url
    )
    assert done.returncode == 2
    assert "graphframes-connect-spark4" in done.stderr


def test_an_absent_server_is_named_without_its_token(monkeypatch):
    monkeypatch.setattr(session, "CONNECT_SECONDS", 0.5)
    with pytest.raises(Exception, match="No Spark Connect server answers at 127.0.0.1") as raised:
        session.connect(f"sc://127.0.0.1:{free_port()}/;user_id=secret", {})
    assert "secret" not in str(raised.value)


def test_a_server_whose_python_lacks_the_package_is_told_so(job, tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    for entry in SPARK_HOME.parent.iterdir():
        if "cem_spark" not in entry.name:
            (site / entry.name).symlink_to(entry)
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nPYTHONPATH="$PYTHONPATH:{site}" exec {sys.executable} -S "$@"\n')
    python.chmod(0o755)
    with connect_server(tmp_path, "local[1]", python) as bare:
        done = client("-m", "cem_spark", "inspect", job.trace, "--remote", bare.url)
    assert done.returncode == 2
    assert "lacks cem-spark" in done.stderr


@pytest.mark.large
def test_timed_survives_a_killed_executor_and_gives_classic_sparks_edges(job, tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    ready = {"spark.scheduler.minRegisteredResourcesRatio": 1, "spark.cores.max": 2}
    with connect_server(tmp_path, "local-cluster[2,1,1024]", **ready) as cluster:
        command = cem_spark_command("infer", job.trace, "--out", out, "--method", "timed")
        with started([*command, "--remote", cluster.url], log, env=environment()) as run:
            wait_for_event(run, log, event="pass")
            kill_tree(next(p for p in psutil.Process(cluster.pid).children() if p.name() == "java"))
            finish(run, log)
    assert "Lost executor" in (tmp_path / "server.log").read_text()
    assert stored(out) == job.timed_edges
    assert json.loads((out / "summary.json").read_text())["feasible_after_repair"] == 1
