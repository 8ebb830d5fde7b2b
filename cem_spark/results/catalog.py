"""The edges as a table of the catalog, which readers see either as it was or whole and new."""

import re
import uuid
from contextlib import suppress

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import CemSparkError, InputError, root_cause
from cem_spark.reading.lakehouse import jar_errors
from cem_spark.spark.catalog import details, parts, quoted, spelled
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import storage_errors

SESSION = "spark_catalog"


def _plugin(spark: SparkSession, name: str) -> tuple[str, str]:
    """The table's catalog, and the class that serves it unless that is Spark's own."""
    first, *rest = parts(name)
    named = rest and (first == SESSION or spark.conf.get(f"spark.sql.catalog.{first}", None))
    catalog = first if named else spark.catalog.currentCatalog()
    served_by = spark.conf.get(f"spark.sql.catalog.{catalog}", None) or ""
    return catalog, "" if served_by == "builtin" else served_by


def require_lasting(spark: SparkSession, name: str) -> None:
    """For a session that ends with the run."""
    catalog, plugin = _plugin(spark, name)
    by_path = parts(name)[0] == "delta" and "/" in name
    in_memory = spark.conf.get("spark.sql.catalogImplementation") == "in-memory"
    if catalog == SESSION and in_memory and not by_path and (not plugin or "Delta" in plugin):
        raise InputError(
            f"--edges-table: this Spark's catalog is in memory, so {name} would vanish when the "
            "run ends. Use a metastore (--conf spark.sql.catalogImplementation=hive), or name a "
            "table of a lasting catalog."
        )


def check_table(spark: SparkSession, name: str, overwrite: bool) -> None:
    """Fail before the fit if the catalog table could not be written after it."""
    try:
        with jar_errors(spark, f"--edges-table {name}"):
            exists, database = spark.catalog.tableExists(quoted(name)), parts(name)[:-1]
            if database not in ([], ["delta"]) and not exists:
                _require_database(spark, database)
            if exists and details(spark, name).get("Type", "VIEW") == "VIEW":
                raise InputError(f"--edges-table names {name}, a view. Name a table.")
    except PySparkException as error:
        raise InputError(f"--edges-table is {name!r}: {root_cause(error)}") from error
    if exists and not overwrite:
        raise InputError(f"The table {name} exists. Pass --overwrite, or choose another name.")


def _require_database(spark: SparkSession, database: list[str]) -> None:
    if not spark.catalog.databaseExists(spelled(*database)):
        raise InputError(
            f"--edges-table names the database {'.'.join(database)}, which does not exist. "
            "Create it."
        )


def write_table(edges: DataFrame, name: str) -> None:
    spark = edges.sparkSession
    with storage_errors(f"write the edges to the table {name}"):
        (catalog, plugin), exists = _plugin(spark, name), spark.catalog.tableExists(quoted(name))
        about = details(spark, name) if exists else {}
        new = "delta" if "Delta" in plugin else "iceberg" if "iceberg" in plugin else ""
        provider = about.get("Provider", new).lower()
        if provider in ("delta", "iceberg") or catalog != SESSION:  # these commit atomically
            writer = edges.writeTo(quoted(name))
            (writer.using(provider) if provider else writer).createOrReplace()
        else:
            _switch_folder(edges, name, about)


def _switch_folder(edges: DataFrame, name: str, about: dict[str, str]) -> None:
    """Write a new folder and point the table at it. What a kill leaves is in nobody's way."""
    spark, (*database, table) = edges.sparkSession, parts(name)
    home = spark.catalog.getDatabase(spelled(*database or [spark.catalog.currentDatabase()]))
    prefix = re.sub(r"\W", "_", table.lower()) + "-cem-"
    root, folder = home.locationUri.rstrip("/"), prefix + uuid.uuid4().hex
    edges.write.parquet(f"{root}/{folder}")
    place = "'" + re.sub(r"['\\]", r"\\\g<0>", f"{root}/{folder}") + "'"
    plain = about.get("Provider") == "parquet" and "Partition Provider" not in about
    if plain and about["Type"] == "EXTERNAL" and spark.table(name).dtypes == edges.dtypes:
        spark.sql(f"alter table {quoted(name)} set location {place}")
    else:  # no one step can also change the columns or the kind
        spark.sql(f"drop table if exists {quoted(name)}")
        spark.sql(f"create table {quoted(name)} using parquet location {place}")
    spark.catalog.refreshTable(quoted(name))
    # The folder just replaced stays for queries under way. A Connect client may reach none.
    kept = folder, about.get("Location", "").rstrip("/").rpartition("/")[2]
    with suppress(CemSparkError):
        for old in (warehouse := to_write(spark, root)).names():
            if re.fullmatch(prefix + "[0-9a-f]{32}", old) and old not in kept:
                (warehouse / old).delete()
