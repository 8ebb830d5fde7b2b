"""A standalone master and two workers, whose executors have only the packed environment."""

import shutil
import sys
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT, stored
from processes import (
    SPARK_HOME,
    environment,
    finish,
    free_port,
    is_listening,
    started,
    wait_for_event,
    wait_until,
)

pytestmark = [pytest.mark.system, pytest.mark.large]


def link_spark(home):
    """A Spark distribution outside the environment that the tests run in."""
    for name in ("bin", "python/lib"):
        shutil.copytree(SPARK_HOME / name, home / name)
    (home / "jars").mkdir()
    (home / "RELEASE").touch()
    for jar in (SPARK_HOME / "jars").glob("*.jar"):
        try:
            (home / "jars" / jar.name).hardlink_to(jar)
        except OSError:
            shutil.copy(jar, home / "jars")


@pytest.fixture
def cluster(tmp_path):
    home, port = tmp_path / "spark", free_port()
    link_spark(home)
    bare = environment(SPARK_HOME=str(home), SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false")
    bare["PATH"] = ":".join(p for p in bare["PATH"].split(":") if not p.startswith(sys.prefix))
    url = f"spark://127.0.0.1:{port}"
    with ExitStack() as stack:

        def daemon(name, role, *arguments):
            command = [home / "bin" / "spark-class", f"org.apache.spark.deploy.{role}"]
            command += ["--host", "127.0.0.1", "--webui-port", free_port(), *arguments]
            return stack.enter_context(
                started(command, tmp_path / f"{name}.log", env=bare, cwd=home)
            )

        daemon("master", "master.Master", "--port", port)
        wait_until(lambda: is_listening(port), "the master")
        size = ["--cores", "1", "--memory", "1g"]
        workers = [daemon(n, "worker.Worker", *size, "--work-dir", tmp_path / n, url) for n in "ab"]
        yield SimpleNamespace(url=url, home=home, workers=workers, environment=bare)


def test_the_cluster_survives_a_killed_executor_and_gives_local_modes_edges(
    cluster, dist, job, tmp_path
):
    out, log = tmp_path / "out", tmp_path / "log"
    settings = {
        "executor.cores": 1,
        "executor.memory": "1g",
        "cores.max": 2,
        "ui.enabled": "false",
        "driver.host": "127.0.0.1",
        "scheduler.minRegisteredResourcesRatio": 1,
        "scheduler.maxRegisteredResourcesWaitingTime": "180s",
    }
    command = [cluster.home / "bin" / "spark-submit", "--master", cluster.url]
    command += ["--properties-file", ROOT / "conf" / "standalone.conf"]
    command += [word for k, v in settings.items() for word in ("--conf", f"spark.{k}={v}")]
    command += ["--archives", f"{dist}/environment.tar.gz#environment", ROOT / "jobs" / "infer.py"]
    command += [job.trace, "--out", out, "--log", "json", "--partitions", 4]
    pythons = {
        "PYSPARK_DRIVER_PYTHON": sys.executable,
        "PYSPARK_PYTHON": "./environment/bin/python",
    }
    with started(command, log, env={**cluster.environment, **pythons}, cwd=tmp_path) as run:
        wait_for_event(run, log, event="pass", **{"pass": 1})
        (driver,) = psutil.Process(run.pid).children()
        driver.suspend()  # or the few passes left could end before the kill
        families = [
            psutil.Process(worker.pid).children(recursive=True) for worker in cluster.workers
        ]
        loaded = {
            region.path
            for member in families[0] + families[1]
            if "python" in member.name()
            for region in member.memory_maps()
        }
        for member in families[0]:  # the executor, then its Python workers
            with suppress(psutil.NoSuchProcess):
                member.kill()
        wait_until(lambda: "Lost executor" in log.read_text(), "the loss to be noticed")
        driver.resume()
        finish(run, log)
    assert any("scip" in path and path.startswith(str(tmp_path)) for path in loaded)
    assert not [path for path in loaded if path.startswith((f"{ROOT}/", f"{sys.prefix}/"))]
    text = log.read_text()
    assert text.index("Lost executor") < text.rindex('"event": "pass"')
    assert stored(out) == job.edges
