"""The command's Spark session: the one spark-submit gave, or an embedded one on loopback."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil
import pyspark
from pyspark.sql import SparkSession

from cem_spark.errors import InputError

JAVA_OPTIONS = "spark.driver.extraJavaOptions"
# Written by `python -m cem_spark.warmup`. The JVM ignores an archive that does not fit it.
CLASS_ARCHIVE = Path(sys.prefix) / "share" / "cem-spark" / f"spark-{pyspark.__version__}.jsa"


def require_classic(spark: object) -> None:
    if type(spark).__module__.startswith("pyspark.sql.connect"):
        raise InputError(
            "Spark Connect is not supported: cem-spark needs RDDs and Hadoop's file systems. "
            "Use spark-submit or a classic SparkSession."
        )


def submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def java_options(optimising: bool = False, record_to: Path | None = None) -> str:
    """The JVM mostly carries bytes here, so its optimising compiler costs more than it saves."""
    options = ["-Xlog:disable", "-XX:+UseParallelGC"]
    if not optimising:
        options += ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"]
    if record_to is not None:
        options.append(f'"-XX:ArchiveClassesAtExit={record_to}"')
    elif CLASS_ARCHIVE.exists():
        options.append(f'"-XX:SharedArchiveFile={CLASS_ARCHIVE}"')
    return " ".join(options)


def _local_settings(cores: int | None) -> dict[str, str]:
    gigabytes = max(1, min(4, psutil.virtual_memory().total // 3 >> 30))
    return {
        "spark.master": f"local[{cores or '*'}]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": f"{gigabytes}g",
        JAVA_OPTIONS: java_options(),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": str(2 * (cores or os.cpu_count() or 1)),
        "spark.sql.execution.arrow.maxRecordsPerBatch": "50000",
        "spark.python.daemon.module": "cem_spark.spark.daemon",
    }


def start(
    cores: int | None = None, conf: dict[str, str] | None = None, verbose: bool = False
) -> SparkSession:
    """Under spark-submit nothing is set here: its master and its settings stand."""
    if "SPARK_REMOTE" in os.environ:
        raise InputError(
            "SPARK_REMOTE is set, but Spark Connect is not supported: cem-spark needs RDDs. "
            "Unset it, or use spark-submit without --remote."
        )
    if submitted():
        if cores or conf:
            raise InputError(
                "--cores, --conf and --jars are for the embedded Spark. Give such settings to "
                "spark-submit, before the script."
            )
        spark = SparkSession.builder.getOrCreate()
        if not verbose and spark.sparkContext.getConf().get("spark.log.level") is None:
            spark.sparkContext.setLogLevel("WARN")
        return spark

    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.appName("cem-spark")
    for key, value in {**_local_settings(cores), **(conf or {})}.items():
        builder = builder.config(key, value)
    with tempfile.TemporaryFile() as noise:
        try:
            with _stderr_to(None if verbose else noise):
                return builder.getOrCreate()
        except Exception as error:
            noise.seek(0)
            said = noise.read(2000).decode(errors="replace").strip() or str(error)
            raise InputError(
                f"Spark did not start: {said.splitlines()[0][:300]}. It needs Java 17 or 21 (on "
                "Debian: apt-get install openjdk-17-jre-headless); --verbose shows its log."
            ) from error


def wake_workers(spark: SparkSession) -> None:
    """Start the Python workers in the background, while Spark's SQL engine loads."""

    def idle_job() -> None:
        with suppress(Exception):  # a real job will report whatever is wrong
            spark.sparkContext.parallelize([0], 1).count()

    threading.Thread(target=idle_job, daemon=True).start()


@contextmanager
def _stderr_to(file: IO[bytes] | None) -> Iterator[None]:
    """The JVM keeps the stderr it starts with, and no Spark setting silences all of it."""
    saved = os.dup(2)
    try:
        if file is not None:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
