"""The scripts in jobs/ on YARN and HDFS, with the packed environment and conf/yarn.conf."""

import csv
import io
import re
import shlex
import sys
from contextlib import contextmanager, suppress
from xml.etree import ElementTree

import psutil
import pyarrow.parquet as pq
import pytest
from helpers import ROOT
from processes import QUICK_JVM, SPARK_HOME, environment, events, kill_tree, started, wait_until

from cem_spark.spark.hadoop import HadoopPath

pytestmark = pytest.mark.cluster


class Yarn:
    """Plain paths in the jobs' arguments mean HDFS."""

    def __init__(self, spark, hadoop, site):
        self.hadoop, self.site, self.hdfs = hadoop, site, HadoopPath(spark, hadoop.url)

    def put(self, file, name):
        with (self.hdfs / name).writer() as write:
            write(file.read_bytes())

    def edges(self, folder):
        place = self.hdfs / folder / "edges"
        files = [(place / name).head(1 << 30) for name in place.names() if name[0] != "_"]
        tables = (pq.read_table(io.BytesIO(data)).to_pylist() for data in files)
        return sorted(tuple(row.values()) for table in tables for row in table)

    def status(self):
        return (self.hdfs / "status.json").read_json()

    @contextmanager
    def submit(self, script, *arguments, client=False, executors=1, files=()):
        command = [SPARK_HOME / "bin" / "spark-submit", "--load-spark-defaults"]
        command += ["--properties-file", ROOT / "conf" / "yarn.conf", *files]
        command += ["--num-executors", executors]
        command += ["--archives", f"{self.hadoop.url}/environment.tar.gz#environment"]
        if client:
            command += [
                "--deploy-mode=client",
                f"--conf=spark.pyspark.driver.python={sys.executable}",
            ]
        command += [ROOT / "jobs" / f"{script}.py", *arguments, "--log", "json"]
        own = environment(
            SPARK_HOME=str(SPARK_HOME),
            SPARK_CONF_DIR=str(self.site),
            SPARK_SUBMIT_OPTS=QUICK_JVM,
            HADOOP_CONF_DIR=str(self.hadoop.folder / "conf"),
        )
        log = self.site / "submit.log"
        with started([*command, "--status", "/status.json"], log, env=own, cwd=self.site) as run:
            run.log = log
            yield run

    def run(self, *arguments, **how):
        with self.submit(*arguments, **how) as run:
            assert run.wait(900) == 0, (self.status(), run.log.read_text()[-3000:])
        assert self.status()["state"] == "succeeded"
        return self.status()["message"]

    def driver_log(self, run):
        found = re.search(r"application_\d+_\d+", run.log.read_text())
        logs = found and self.hadoop.folder.glob(f"data/*/*/*logDir*/{found[0]}/*_000001/stdout")
        return next(logs or iter([]), None)

    def jvms(self, main):
        found = []
        for process in psutil.Process(self.hadoop.pid).children(recursive=True):
            with suppress(psutil.Error):
                if process.name() == "java" and main in process.cmdline():
                    found.append(process)
        return found


@pytest.fixture(scope="module")
def yarn(spark, hadoop, dist, job, tmp_path_factory):
    """Nothing runs unless the site's defaults, with Spark's jars among them, still apply."""
    site = tmp_path_factory.mktemp("site")
    defaults = {
        "yarn.jars": f"local:{SPARK_HOME}/jars/*",
        "ui.enabled": "false",
        "driver.host": "127.0.0.1",
        "sql.shuffle.partitions": 2,
        "sql.adaptive.enabled": "false",
        "yarn.appMasterEnv.SPARK_LOCAL_IP": "127.0.0.1",
        "executorEnv.SPARK_LOCAL_IP": "127.0.0.1",
        "scheduler.minRegisteredResourcesRatio": 1,
        "yarn.report.interval": "200ms",
        "yarn.scheduler.heartbeat.interval-ms": 300,
        "scheduler.maxRegisteredResourcesWaitingTime": "180s",
        "locality.wait": 0,
        **{f"{role}.extraJavaOptions": QUICK_JVM for role in ("driver", "executor", "yarn.am")},
    }
    lines = (f"spark.{key} {value}\n" for key, value in defaults.items())
    (site / "spark-defaults.conf").write_text("".join(lines))
    cluster = Yarn(spark, hadoop, site)
    cluster.put(dist / "environment.tar.gz", "environment.tar.gz")
    cluster.put(job.trace, "trace.csv")
    return cluster


@pytest.fixture(scope="module")
def graph(yarn, job):
    """The embedded run's result, on HDFS."""
    result = job.trace.parent.parent / "result"
    for file in (*result.glob("*/part-*"), result / "summary.json"):
        yarn.put(file, f"graph/{file.relative_to(result)}")
    return "/graph"


def test_client_mode_reads_a_result_and_writes_a_file(yarn, graph, job):
    url = yarn.hadoop.url
    yarn.run("export", url + graph, "--out", f"{url}/graph.csv", client=True)
    rows = csv.reader((yarn.hdfs / "graph.csv").read_text().splitlines()[1:])
    assert sorted(tuple(row[:2]) for row in rows) == [edge[:2] for edge in job.edges]


@pytest.mark.large
def test_client_mode_gives_local_modes_edges(yarn, job):
    url = yarn.hadoop.url
    yarn.run("infer", f"{url}/trace.csv", "--out", f"{url}/client", client=True)
    assert yarn.edges("client") == job.edges


def test_yarn_watches_the_containers_memory_within_its_default_limits(yarn):
    """If it did not, conf/yarn.conf could ask for anything and pass."""
    site = ElementTree.parse(yarn.hadoop.folder / "conf" / "yarn-site.xml")
    settings = {entry.findtext("name"): entry.findtext("value") for entry in site.iter("property")}
    assert settings["yarn.scheduler.maximum-allocation-mb"] == "8192"
    assert settings["yarn.nodemanager.vmem-pmem-ratio"] == "2.1"
    for check in ("vmem-check-enabled", "pmem-check-enabled", "container-monitor.enabled"):
        assert settings.get(f"yarn.nodemanager.{check}", "true") == "true"


def test_cluster_mode_outlives_an_executor_and_then_its_driver(yarn, job, tmp_path):
    (tmp_path / "run.toml").write_text("checkpoint-seconds = 0\nlease-seconds = 5\npartitions = 4")
    command = "infer", "/trace.csv", "--out", "/killed", "--config", "run.toml"
    files = "--files", tmp_path / "run.toml"
    with yarn.submit(*command, executors=2, files=files) as run:

        def wait_for_checkpoint(number):
            def saved():
                assert run.poll() is None, (yarn.status(), run.log.read_text()[-3000:])
                log = yarn.driver_log(run)
                return log and sum(e["event"] == "checkpoint" for e in events(log)) >= number

            wait_until(saved, "a checkpoint", pause=0.1)

        wait_for_checkpoint(1)
        kill_tree(yarn.jvms("org.apache.spark.executor.YarnCoarseGrainedExecutorBackend")[0])
        wait_for_checkpoint(2)
        kill_tree(*yarn.jvms("org.apache.spark.deploy.yarn.ApplicationMaster"))
        assert run.wait(300) != 0
        assert "Lost executor" in yarn.driver_log(run).with_name("stderr").read_text()
    assert (yarn.status()["state"], yarn.status()["retry"]) == ("running", True)
    with yarn.submit(*command, files=files) as run:
        assert run.wait(900) == 0, yarn.status()
        assert {"reuse", "resume"} <= {event["event"] for event in events(yarn.driver_log(run))}
    assert yarn.edges("killed") == job.edges


# Each script's arguments, what it says, and a file that it leaves.
JOBS = {
    "simulate": ("--rows 500 --out /s", "Trace of 500 rows", "s/follows.csv"),
    "inspect_trace": ("/trace.csv", "Rows read +12,000", "trace.csv"),
    "sample": ("/trace.csv --users 7 --out /ask.csv", "Wrote 7 of", "ask.csv"),
    "evaluate": ("/trace.csv /graph --out /e", "Feasible episodes +100%", "e/summary.json"),
    "explain": ("/trace.csv /graph --out /x", "The parents of", "x/parents/_SUCCESS"),
    "export": ("/graph --out /graph.gexf", "Wrote hdfs:", "graph.gexf"),
    "compare": ("/trace.csv --methods star --no-holdout --out /c", "star", "c/report.html"),
    "users": ("/trace.csv /graph --out /u", "communities", "u/users/_SUCCESS"),
}


SCRIPTS = [path.stem for path in ROOT.glob("jobs/*.py") if path.stem != "infer"]


# They read and write as `infer` and `export` do above, and tests/system runs each of them.
@pytest.mark.large
@pytest.mark.parametrize("script", SCRIPTS)
def test_every_other_script(yarn, graph, script):
    arguments, said, file = JOBS[script]
    assert re.search(said, yarn.run(script, *shlex.split(arguments)))
    assert (yarn.hdfs / file).exists()


def test_bad_input_reaches_the_scheduler_through_the_status(yarn):
    with yarn.submit("infer", "/absent.csv", "--out", "/never") as run:
        assert run.wait(300) != 0
    status = yarn.status()
    assert (status["state"], status["exit_code"], status["retry"]) == ("failed", 2, False)
    assert "absent.csv" in status["message"]
