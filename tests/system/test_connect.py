"""A real Spark Connect server on loopback. The clients are processes of their own too."""

import subprocess
import sys
from pathlib import Path

import pyspark
import pytest
from helpers import ROOT, stored
from processes import (
    SPARK_HOME,
    cem_spark_command,
    connect_server,
    environment,
    events,
    finish,
    free_port,
    kill_tree,
    started,
    wait_for_event,
)

from cem_spark.spark import session

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(pyspark.__version__ < "4", reason="Spark Connect needs Spark 4"),
]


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


def test_graphframes_is_refused(server, job):
    done = client(
        "-m", "cem_spark", "evaluate", job.trace, "g", "--graphframes", "--remote", server.url
    )
    assert done.returncode == 2
    assert "does not use under Spark Connect" in done.stderr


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
