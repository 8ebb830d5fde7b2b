"""A standalone cluster on hosts that share only an object store, and get only `make dist`."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from cluster import hosts
from helpers import JARS, ROOT, stored
from processes import QUICK_JVM, SPARK_HOME, events, finish, started, wait_for_event, wait_until

from cem_spark.cli.main import main
from cem_spark.reading.archives import zstd

pytestmark = pytest.mark.cluster
STORE, MASTER = "http://store:9000", "spark://master:7077"
SITE = {
    "hadoop.fs.s3a.endpoint": STORE,
    "hadoop.fs.s3a.endpoint.region": "us-east-1",
    "hadoop.fs.s3a.path.style.access": "true",
    # Only the keys given here: the default chain would go on to ask a metadata service.
    "hadoop.fs.s3a.aws.credentials.provider": (
        "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"
    ),
    "hadoop.fs.s3a.access.key": "test",
    "hadoop.fs.s3a.secret.key": "test",
    "ui.enabled": "false",
    "driver.extraJavaOptions": QUICK_JVM,
    "executor.extraJavaOptions": QUICK_JVM,
    "scheduler.minRegisteredResourcesRatio": 1,
    "scheduler.maxRegisteredResourcesWaitingTime": "180s",
    "locality.wait": 0,
    # So that a host that was cut off is given up in seconds.
    "shuffle.io.connectionTimeout": "20s",
    "shuffle.io.connectionCreationTimeout": "5s",
    "shuffle.io.maxRetries": 0,
    "rpc.askTimeout": "30s",
}
# Two cores in all, where conf/standalone.conf asks for 32.
SIZE = "--total-executor-cores 2 --executor-cores 1 --executor-memory 1g"
QUICK_FIT = "--max-iterations", 1


def documented_command():
    header = (ROOT / "conf" / "standalone.conf").read_text().split("\n\n")[0]
    lines = re.findall(r"^#   (.*?)\\?$", header, re.MULTILINE)
    command = " ".join(lines).replace("spark://HOST:7077", f"{MASTER} {SIZE}")
    return "exec env " + command.replace("TRACE --out DIR", '"$@"')


class Cluster:
    def __init__(self, folder, machines, dist):
        self.folder, self.hosts, self.dist = folder, machines, dist
        self.spark = {"spark": SPARK_HOME, "jars": JARS / "s3", "site": folder / "site"}

    def variables(self, host, **more):
        java = {name: os.environ[name] for name in ["JAVA_HOME"] if os.environ.get(name)}
        return {
            **java,
            "PATH": "/tmp/environment/bin:/mnt/spark/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": "/nonexistent",
            "SPARK_HOME": "/mnt/spark",
            "SPARK_CONF_DIR": "/mnt/site",
            "SPARK_DIST_CLASSPATH": "/mnt/jars/*",
            "SPARK_LOCAL_IP": host.address,
            "SPARK_DAEMON_JAVA_OPTS": f"{QUICK_JVM} -Dspark.worker.timeout=20",
            **more,
        }

    def daemon(self, name, role, *arguments):
        host = self.hosts[name]
        command = "spark-class", f"org.apache.spark.deploy.{role}", "--host", name, *arguments
        command = host.isolated(*command, read_only=self.spark)
        return started(command, self.folder / f"{name}.log", env=self.variables(host))

    def copy(self, action, folder):
        script = Path(__file__).with_name("bucket.py")
        command = self.hosts["store"].on_its_network(
            sys.executable, script, self.url, action, folder
        )
        subprocess.run(command, check=True, env={"PATH": os.environ["PATH"]})
        return folder

    @property
    def url(self):
        return STORE.replace("store", self.hosts["store"].address)

    @contextmanager
    def submit(self, *arguments):
        host, log = self.hosts["driver"], self.folder / "driver.log"
        shipped = {"dist": self.dist, "conf": ROOT / "conf", "jobs": ROOT / "jobs"}
        script = f"cd /mnt && {documented_command()}"
        command = "sh", "-c", script, "sh", *arguments, "--log", "json"
        command = host.isolated(*command, read_only=self.spark | shipped)
        with started(command, log, env=self.variables(host)) as run:
            yield run, log

    def result(self, name):
        return self.copy("get", self.folder / "results" / name)


@pytest.fixture(scope="module")
def lists(job, spark, tmp_path_factory):
    """The true lists of some users, and the embedded run's result with them."""
    folder = tmp_path_factory.mktemp("known")
    header, *follows = job.trace.with_name("follows.csv").read_text().splitlines(True)
    (folder / "known.csv").write_text("".join([header, *(f for f in follows if f[-2] in "012")]))
    command = [
        "infer",
        job.trace,
        "--known",
        folder / "known.csv",
        *QUICK_FIT,
        "--out",
        folder / "result",
    ]
    assert main(list(map(str, command)), spark) == 0
    return folder


@pytest.fixture(scope="module")
def cluster(needs, tmp_path_factory, dist, job, lists):
    needs(hosts.are_allowed(), "iproute2, and the right to make network and mount namespaces")
    needs(list((JARS / "s3").glob("*.jar")), "the S3A jars: make test-cluster")
    folder = tmp_path_factory.mktemp("hosts")
    for name in ("site", "in"):
        (folder / name).mkdir()
    defaults = "".join(f"spark.{key} {value}\n" for key, value in SITE.items())
    (folder / "site" / "spark-defaults.conf").write_text(defaults)
    (folder / "in" / "trace.csv.zst").write_bytes(zstd.compress(job.trace.read_bytes()))
    shutil.copy(lists / "known.csv", folder / "in")

    with ExitStack() as stack:
        machines = stack.enter_context(hosts.network(folder, "store", "master", "a", "b", "driver"))
        own, store = Cluster(folder, machines, dist), machines["store"]
        mock = sys.executable, "-m", "moto.server", "-H", store.address, "-p", 9000
        stack.enter_context(started(store.on_its_network(*mock), folder / "store.log"))
        stack.enter_context(own.daemon("master", "master.Master"))
        size = "--cores", 1, "--memory", "1g", "--work-dir", "/tmp/work"
        own.workers = [
            stack.enter_context(own.daemon(n, "worker.Worker", *size, MASTER)) for n in "ab"
        ]
        # The driver's Python is the packed one too.
        (environment := machines["driver"].disk / "environment").mkdir()
        subprocess.run(["tar", "-xf", dist / "environment.tar.gz", "-C", environment], check=True)
        wait_until(lambda: "Running on" in (folder / "store.log").read_text(), "the store")
        own.copy("put", folder / "in")
        log = folder / "master.log"
        wait_until(lambda: log.read_text().count("Registering worker") == 2, "the workers")
        yield own
    for host in machines.values():  # gigabytes of unpacked environments
        shutil.rmtree(host.disk)


TRACE = "s3a://bucket/in/trace.csv.zst"


def test_the_workers_see_neither_the_checkout_nor_each_other(cluster):
    (cluster.hosts["a"].disk / "mark").touch()
    a, b = (f"/proc/{worker.pid}/root" for worker in cluster.workers)
    assert (os.path.exists(f"{a}/tmp/mark"), os.path.exists(f"{b}/tmp/mark")) == (True, False)
    for root in (a, b):
        assert not os.path.exists(f"{root}{ROOT}/setup.py")
        assert not os.path.exists(f"{root}{sys.prefix}/bin")


def test_timed_with_known_lists_gives_the_embedded_runs_edges_and_a_report(cluster, lists):
    flags = "--known", "s3a://bucket/in/known.csv", *QUICK_FIT, "--report"
    with cluster.submit(TRACE, "--out", "s3a://bucket/timed", *flags) as (run, log):
        finish(run, log)
    result = cluster.result("timed")
    assert [edge[:2] for edge in stored(result)] == [edge[:2] for edge in stored(lists / "result")]
    assert "Top spreaders" in (result / "report.html").read_text()


def test_a_local_folder_is_refused_before_the_work(cluster):
    with cluster.submit(TRACE, "--out", "/tmp/out") as (run, log):
        assert run.wait(400) == 2
    assert "executors do not see" in events(log)[-1]["message"]
    assert "read" not in [event.get("stage") for event in events(log)]
    assert not (cluster.hosts["driver"].disk / "out").exists()


def test_a_worker_that_is_cut_off_mid_fit_costs_only_time(cluster, job):
    """It comes last, since the worker stays lost."""
    with cluster.submit(TRACE, "--out", "s3a://bucket/cut", "--partitions", 4) as (run, log):
        wait_for_event(run, log, event="pass")
        driver = psutil.Process(run.pid)  # its JVM
        driver.suspend()  # or the few passes left could end first
        cluster.hosts["b"].set_link("down")
        driver.resume()
        finish(run, log)
    said = log.read_text()
    assert said.index("Lost executor") < said.rindex('"event": "pass"')
    result = cluster.result("cut")
    assert stored(result) == job.edges
    assert json.loads((result / "edges" / "_SUCCESS").read_text())["committer"] == "magic"
