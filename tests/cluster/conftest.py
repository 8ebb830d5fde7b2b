"""`make test-cluster` runs these in a process of their own, whose one session has a lakehouse."""

import sys
from types import SimpleNamespace

import pytest
from helpers import JARS, ROOT
from processes import environment, free_port, started, wait_until

from cem_spark.spark import session


@pytest.fixture(scope="session")
def spark(tmp_path_factory, needs):
    """With Delta, an Iceberg catalog `ice`, and a Connect server."""
    needs(list((JARS / "lake").glob("*.jar")), "the Delta and Iceberg jars: make test-cluster")
    conf = {
        "spark.driver.extraClassPath": f"{JARS}/lake/*",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(tmp_path_factory.mktemp("ice")),
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(free_port()),
    }
    own = session.start(cores=2, conf=conf)
    yield own
    own.stop()


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory, needs):
    needs(list((JARS / "hadoop").glob("*.jar")), "the minicluster's jars: make test-cluster")
    folder = tmp_path_factory.mktemp("hadoop")
    command = [sys.executable, ROOT / "tests" / "cluster" / "minicluster.py", folder]
    with started(command, folder / "log", env=environment()) as process:
        wait_until(lambda: (folder / "ready").exists() or process.poll() is not None, "Hadoop")
        assert process.poll() is None, (folder / "log").read_text()[-3000:]
        yield SimpleNamespace(pid=process.pid, folder=folder, url=(folder / "url").read_text())
