"""Whole processes for the system tests. All listen on loopback, and are ended by their ids."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark

from cem_spark.spark import session

SPARK_HOME = Path(pyspark.__path__[0])
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:MetaspaceSize=256m -Xverify:none"
# Spark's planning gets much quicker once the JVM has optimised it, which takes some minutes.
LONG_LIVED = {session.JAVA_OPTIONS: session.java_options(optimising=True)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**extra):
    """Without what the shared session put into this process's environment."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK", "PYTHON", "SPARK"))}
    return {**kept, "SPARK_LOCAL_IP": "127.0.0.1", **extra}


def wait_until(condition, what, seconds=400, pause=0.005):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        top = psutil.Process(process.pid)
        top.suspend()  # at once, since listing its children takes a while
        for member in [top, *top.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


@contextmanager
def started(command, log, **how):
    with open(log, "w") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **how)
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process)
        process.wait()


def events(log):
    lines = Path(log).read_text().splitlines()
    return [json.loads(line) for line in lines if line.startswith('{"time"') and line.endswith("}")]


def wait_for_event(process, log, **fields):
    def seen():
        found = any(fields.items() <= event.items() for event in events(log))
        assert found or process.poll() is None, Path(log).read_text()[-3000:]
        return found

    wait_until(seen, fields)


def cem_spark_command(*arguments):
    return [sys.executable, "-m", "cem_spark", *arguments, "--log", "json"]


def finish(process, log):
    assert process.wait(400) == 0, Path(log).read_text()[-3000:]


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
        "spark.executor.extraJavaOptions": QUICK_JVM,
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
