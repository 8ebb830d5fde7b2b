"""Delta and Iceberg tables, each read at one snapshot."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError, full_text
from cem_spark.spark.catalog import details, quoted, spelled

Snapshot = dict[str, Any]  # `table_format` and `snapshot`, as the summary records them
_ABSENT = "ClassNotFound|NoClassDefFound|DATA_SOURCE_NOT_FOUND|Cannot find catalog plugin"
_UNSET = "DELTA_CONFIGURE_SPARK_SESSION|Delta is not a valid Spark SQL Data Source"
# Their versions do not follow from Spark's.
_DELTA_JARS = {
    "3.5": "io.delta:delta-spark_2.12:3.3.2",
    "4.0": "io.delta:delta-spark_2.13:4.0.0",
    "4.1": "io.delta:delta-spark_4.1_2.13:4.1.0",
    "4.2": "io.delta:delta-spark_4.2_2.13:4.4.0",
}
_ICEBERG_JARS = {
    "3.5": "org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.12.0",
    "4.0": "org.apache.iceberg:iceberg-spark-runtime-4.0_2.13:1.12.0",
    "4.1": "org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0",
}
_DELTA_SETTINGS = (
    "--conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension "
    "--conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"
)


def open_table(spark: SparkSession, name: str) -> tuple[DataFrame, Snapshot | None]:
    """Other kinds of table have no snapshots."""
    frame = spark.table(name)
    frame.columns  # noqa: B018 (Connect finds the table only now)
    about = details(spark, name)
    provider = about.get("Provider", "").lower()
    if provider == "delta":
        version = _delta_version(spark, quoted(name))
    elif provider == "iceberg" and not re.search(r"\.`?(branch|tag|snapshot_id|at_time)", name):
        current = re.search(r"current-snapshot-id=(-?\d+)", about.get("Table Properties", ""))
        if current is None:  # nothing was ever written
            return frame, None
        version = int(current[1])
    else:
        return frame, None
    pinned = spark.read.option("versionAsOf", version).table(name)
    if provider == "iceberg" and (pinned.dtypes != frame.dtypes or _altered_last(spark, name)):
        # A snapshot keeps the columns of its time, and changing them makes no new one.
        pinned = frame
    # As text, since Iceberg's ids are too long for the numbers of many JSON readers.
    return pinned, {"table_format": provider, "snapshot": str(version)}


def _altered_last(spark: SparkSession, name: str) -> bool:
    """Whether an Iceberg table's last change left its snapshot as it was."""
    try:
        changes = spark.table(f"{quoted(name)}.metadata_log_entries")
        last_two = changes.sort(F.desc("timestamp")).select("latest_snapshot_id").take(2)
    except AnalysisException:  # the catalog does not show it, so it may have
        return True
    return len(last_two) == 2 and last_two[0] == last_two[1]


def open_delta(spark: SparkSession, uri: str) -> tuple[DataFrame, Snapshot]:
    spark.read.format("delta").load(uri).columns  # noqa: B018 (fails clearly without the jars)
    version = _delta_version(spark, spelled("delta", uri))
    frame = spark.read.format("delta").option("versionAsOf", version).load(uri)
    return frame, {"table_format": "delta", "snapshot": str(version)}


def _delta_version(spark: SparkSession, table: str) -> int:
    return spark.sql(f"describe history {table} limit 1").collect()[0]["version"]


@contextmanager
def jar_errors(spark: SparkSession, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        said = [line for line in full_text(error).splitlines() if re.search(_ABSENT, line)]
        delta, iceberg = coordinates(spark.version)
        if "iceberg" in "".join(said).lower():
            kind, jar, more = "Iceberg", iceberg, "and its catalog (spark.sql.catalog.NAME)"
        elif "delta" in "".join(said).lower() or re.search(_UNSET, full_text(error)):
            kind, jar, more = "Delta", delta, _DELTA_SETTINGS
        else:
            raise
        jar = jar or f"JAR (look up whether {kind} has one for Spark {spark.version} yet)"
        raise InputError(
            f"{what} needs {kind}, which this Spark was started without. Start it with "
            f"--conf spark.jars.packages={jar} {more}."
        ) from error


def coordinates(version: str) -> tuple[str | None, str | None]:
    """The Maven artifacts of Delta and of Iceberg for this version of Spark, where we know one."""
    spark = ".".join(version.split(".")[:2])
    return _DELTA_JARS.get(spark), _ICEBERG_JARS.get(spark)
