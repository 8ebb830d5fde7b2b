"""The edges as a table of the catalog."""

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from cem_spark.errors import InputError, root_cause
from cem_spark.spark.storage import Location, storage_errors


def check_table(spark: SparkSession, name: str, overwrite: bool) -> None:
    """Fail before the fit if the catalog table could not be written after it."""
    try:
        exists = spark.catalog.tableExists(name)
        database = name.rpartition(".")[0]
        if database and "`" not in name and not spark.catalog.databaseExists(database):
            raise InputError(
                f"--edges-table names the database {database}, which does not exist. Create it."
            )
    except PySparkException as error:
        raise InputError(f"--edges-table is {name!r}: {root_cause(error)}") from error
    if exists and not overwrite:
        raise InputError(f"The table {name} exists. Pass --overwrite, or choose another name.")


def write_table(edges: Location, name: str) -> None:
    """Copy the published edges, so that a retry after a kill here needs no new fit."""
    with storage_errors(f"write the edges to the table {name}"):
        edges.read_frame().write.mode("overwrite").saveAsTable(name)
