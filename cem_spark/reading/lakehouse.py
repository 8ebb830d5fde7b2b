"""Delta and Iceberg tables, each read at one snapshot."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, full_text
from cem_spark.spark.catalog import details, quoted, spelled

Snapshot = dict[str, Any]  # `table_format` and `snapshot`, as the summary records them
_ABSENT = "ClassNotFound|NoClassDefFound|DATA_SOURCE_NOT_FOUND|Cannot find catalog plugin"
_UNSET = "DELTA_CONFIGURE_SPARK_SESSION|Delta is not a valid Spark SQL Data Source"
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
    # As text, since Iceberg's ids are too long for the numbers of many JSON readers.
    return pinned, {"table_format": provider, "snapshot": str(version)}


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
        raise InputError(
            f"{what} needs {kind}, which this Spark was started without. Start it with "
            f"--conf spark.jars.packages={jar} {more}."
        ) from error


def coordinates(version: str) -> tuple[str, str]:
    """The Maven artifacts of Delta and of Iceberg for this version of Spark."""
    spark = ".".join(version.split(".")[:2])
    build = f"{spark}_{'2.12' if version.startswith('3.') else '2.13'}"
    delta = {"3.5": "2.12:3.3.2", "4.0": "2.13:4.0.0"}.get(spark, f"{build}:{spark}.0")
    return (
        f"io.delta:delta-spark_{delta}",
        f"org.apache.iceberg:iceberg-spark-runtime-{build}:1.12.0",
    )
