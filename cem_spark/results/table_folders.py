"""The folders behind a Parquet or ORC table of the catalog.

Such a table has no commits. Its rows change in one step when it is pointed at another folder.
"""

import re
import uuid
from contextlib import suppress
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import CemSparkError
from cem_spark.progress import log
from cem_spark.spark.catalog import literal, parts, quoted, spelled
from cem_spark.spark.permissions import umask_options
from cem_spark.spark.remote import to_write

# A table of plain files lists here the folders that we wrote for it, by the ids that end them.
OUR_FOLDERS = "cem_spark.folders"
BELOW_HOME = "/_cem_spark/"  # hidden from whatever else reads the table's first location
_OUR_FOLDER = re.compile(f"(.*){BELOW_HOME}([0-9a-f]{{32}})")
BESIDE_HOME = "-cem_spark-"
_AWAY = re.compile(f"(.*)(?:{BELOW_HOME}|{BESIDE_HOME})([0-9a-f]{{32}})")


@dataclass(frozen=True)
class Existing:
    name: str
    format: str  # in lower case; empty if the catalog does not say
    location: str
    managed: bool  # so that dropping it deletes its location


def create(edges: DataFrame, name: str) -> None:
    spark, (*database, table) = edges.sparkSession, parts(name)
    # External, in a folder of its own, so that what a killed run leaves is in nobody's way.
    found = spark.catalog.getDatabase(spelled(*database or [spark.catalog.currentDatabase()]))
    home = re.sub(r"\W", "_", table.lower()) + "-" + uuid.uuid4().hex[:12]
    folder_id = uuid.uuid4().hex
    folder = f"{found.locationUri.rstrip('/')}/{home}{BELOW_HOME}{folder_id}"
    edges.write.options(**umask_options(folder)).parquet(folder)
    spark.sql(
        f"create table {quoted(name)} using parquet location {literal(folder)} "
        f"tblproperties ('{OUR_FOLDERS}' = '{folder_id}')"
    )


def point_at_new_folder(rows: DataFrame, table: Existing) -> None:
    """Write below the table's first location, which keeps it on its store, and switch to that."""
    spark, name = rows.sparkSession, quoted(table.name)
    ours = _OUR_FOLDER.fullmatch(table.location)
    home, last_id = (ours[1], ours[2]) if ours else (table.location, None)
    recorded = _recorded_folders(spark, name)
    if last_id not in recorded:  # the list was copied from another table, or this one was moved
        recorded = []

    new_id = uuid.uuid4().hex
    _write_or_tidy(rows, table.format, home + BELOW_HOME + new_id)
    # The folder that is replaced now stays, for queries under way.
    kept = [str(last_id), new_id] if last_id in recorded else [new_id]
    _point_at(spark, name, home + BELOW_HOME + new_id, kept)
    for old_id in set(recorded).difference(kept):
        _delete(spark, home + BELOW_HOME + old_id)
    if not recorded:
        log.info(f"the files of the earlier rows of {table.name} stay in {table.location}")


def refill_its_folder(rows: DataFrame, table: Existing) -> None:
    """A managed table must end up in its own folder, or Spark could not drop and make it again.

    It shows the new rows from a folder beside that one while they are written into it.
    """
    spark, name = rows.sparkSession, quoted(table.name)
    away = _AWAY.fullmatch(table.location)  # after a kill
    if away and away[2] not in _recorded_folders(spark, name):
        return point_at_new_folder(rows, table)  # whose folder that is cannot be proved
    home, new_id = away[1] if away else table.location, uuid.uuid4().hex
    beside = home + BESIDE_HOME + new_id
    _write_or_tidy(rows, table.format, beside)
    _point_at(spark, name, beside, [away[2], new_id] if away else [new_id])
    writer = spark.read.format(table.format).load(beside).write.options(**umask_options(home))
    writer.save(home, table.format, "overwrite")
    _point_at(spark, name, home, [new_id])
    for folder in (beside, table.location) if away else (beside,):
        _delete(spark, folder)


def _recorded_folders(spark: SparkSession, name: str) -> list[str]:
    properties = {row[0]: row[1] for row in spark.sql(f"show tblproperties {name}").collect()}
    return re.findall("[0-9a-f]{32}", properties.get(OUR_FOLDERS, ""))


def _write_or_tidy(rows: DataFrame, format_: str, folder: str) -> None:
    try:
        rows.write.options(**umask_options(folder)).format(format_).save(folder)
    except Exception:
        _delete(rows.sparkSession, folder)
        raise


def _point_at(spark: SparkSession, name: str, folder: str, ours: list[str]) -> None:
    spark.sql(f"alter table {name} set tblproperties ('{OUR_FOLDERS}' = '{' '.join(ours)}')")
    spark.sql(f"alter table {name} set location {literal(folder)}")
    spark.catalog.refreshTable(name)


def _delete(spark: SparkSession, folder: str) -> None:
    with suppress(CemSparkError):  # a Connect client may not reach the table's store
        to_write(spark, folder).delete()
