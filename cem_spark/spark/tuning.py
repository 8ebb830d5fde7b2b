"""The settings that a run needs, filled in only where the site has set none."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

# These hold for a whole session, so only a job that makes its own can have them.
OF_SESSION = {
    "spark.buffer.pageSize": "4m",  # every sort and aggregation takes at least one
    # Spark deletes a shuffle's files only once the driver's JVM has collected its garbage. Doing
    # that more often would slow short runs.
    "spark.cleaner.periodicGC.interval": "5min",
    # With these, each piece of generated code is compiled once, for driver and executor.
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.sql.codegen.cache.maxEntries": "2000",
    "spark.sql.icu.caseMappings.enabled": "false",  # its tables take seconds to load
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
# Not on a cluster, whose executors may get cem-spark too late for the daemon.
OF_LOCAL_SESSION = {"spark.python.daemon.module": "cem_spark.spark.daemon"}
ADAPTIVE, BROADCAST_TIMEOUT = "spark.sql.adaptive.enabled", "spark.sql.broadcastTimeout"
BATCH_BYTES = "spark.sql.execution.arrow.maxBytesPerBatch"
NO_TIMEOUT = str(7 * 86_400)
OF_QUERIES = {
    # Otherwise Spark 4.1 measures the whole batch again after each row.
    BATCH_BYTES: str(2**31 - 1),
    # Otherwise each listing of the input takes a task for each file.
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
    "spark.sql.ui.explainMode": "simple",
}


def with_partitions(count: int) -> dict[str, str]:
    """Once the trace's size has chosen them, planning each stage again only takes time."""
    # A broadcast's time limit would also count its wait behind other jobs.
    return {
        "spark.sql.shuffle.partitions": str(count),
        ADAPTIVE: "false",
        BROADCAST_TIMEOUT: NO_TIMEOUT,
    }


def for_phase(phase: str, partitions: int | None) -> dict[str, str]:
    """`partitions` is None until the trace's size is known. Reading may run a user's query."""
    if partitions is None or phase == "read":
        return OF_QUERIES
    return OF_QUERIES | with_partitions(partitions)


@contextmanager
def filled_in(spark: SparkSession, settings: dict[str, str]) -> Iterator[None]:
    """For the length of a block. A platform may refuse any of them."""
    with ExitStack() as undo:
        for key, value in settings.items():
            with suppress(PySparkException, Py4JError):
                if spark.conf.get(key, None) is None:
                    spark.conf.set(key, value)
                    undo.callback(_unset, spark, key)
                    if key == ADAPTIVE:  # under which a broadcast never times out (SPARK-36414)
                        undo.enter_context(overridden(spark, BROADCAST_TIMEOUT, NO_TIMEOUT))
        yield


@contextmanager
def overridden(spark: SparkSession, key: str, value: str) -> Iterator[None]:
    """For the length of a block, where the site's own value would fail or give a wrong result."""
    earlier = spark.conf.get(key, None)
    spark.conf.set(key, value)
    try:
        yield
    finally:
        if earlier is None:
            _unset(spark, key)
        else:
            spark.conf.set(key, earlier)


def _unset(spark: SparkSession, key: str) -> None:
    with suppress(Exception):  # Spark may be gone, and the first error is the one to report
        spark.conf.unset(key)
