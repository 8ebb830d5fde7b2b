"""The edges as a table of the catalog.

Only the table's rows change, in one step, and columns that it lacks are added. It keeps its store,
its properties and its other columns. A table that allows no such step is refused.
"""

import re
import uuid
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import CemSparkError, InputError, root_cause
from cem_spark.progress import log
from cem_spark.reading import columns
from cem_spark.reading.lakehouse import jar_errors
from cem_spark.reading.origin import TABLE_PREFIX
from cem_spark.spark.catalog import details, literal, parts, quoted, spelled
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.session import setting
from cem_spark.spark.storage import storage_errors

SESSION = "spark_catalog"
WITH_COMMITS, OF_FILES = ("delta", "iceberg"), ("parquet", "orc")
# The columns that some method's edges have.
TYPES = {
    "src": "string",
    "dst": "string",
    "m": "bigint",
    "sigma": "double",
    "q": "double",
    "score": "double",
    "repaired": "boolean",
    "known": "boolean",
    "recorded": "boolean",
    "first_used": "timestamp",
    "last_used": "timestamp",
}
# A table of plain files lists here the folders that we wrote for it, by the ids that end them.
OUR_FOLDERS = "cem_spark.folders"
BELOW_HOME = "/_cem_spark/"  # hidden from whatever else reads the table's first location
_OUR_FOLDER = re.compile(f"(.*){BELOW_HOME}([0-9a-f]{{32}})")
BESIDE_HOME = "-cem_spark-"
_AWAY = re.compile(f"(.*)(?:{BELOW_HOME}|{BESIDE_HOME})([0-9a-f]{{32}})")


@dataclass(frozen=True)
class _Existing:
    name: str
    format: str  # in lower case; empty if the catalog does not say
    location: str
    managed: bool  # so that dropping it deletes its location


def require_lasting(spark: SparkSession, name: str) -> None:
    """For a session that ends with the run."""
    catalog, plugin = _plugin(spark, name)
    by_path = parts(name)[0] == "delta" and "/" in name
    in_memory = setting(spark, "spark.sql.catalogImplementation") != "hive"
    if catalog == SESSION and in_memory and not by_path and (not plugin or "Delta" in plugin):
        raise InputError(
            f"--edges-table: this Spark's catalog is in memory, so {name} would vanish when the "
            "run ends. Use a metastore (--conf spark.sql.catalogImplementation=hive), or name a "
            "table of a lasting catalog."
        )


def check_table(
    spark: SparkSession,
    name: str,
    overwrite: bool,
    result: str | None,
    inputs: list[DataFrame | str],
) -> None:
    """Fail before the fit if the table could not be written safely after it.

    `inputs` are what the run reads, and `result` is its output folder.
    """
    try:
        with jar_errors(spark, f"--edges-table {name}"):
            table = _existing(spark, name)
            if table is None:
                return _require_database(spark, parts(name)[:-1])
    except PySparkException as error:
        raise InputError(f"--edges-table is {name!r}: {root_cause(error)}") from error
    if any(_is_read_by(spark, data, table) for data in inputs):
        raise InputError(f"--edges-table names {name}, which this run reads. Name another table.")
    _require_edges(spark, name)
    if not overwrite:
        raise InputError(f"The table {name} exists. Pass --overwrite, or choose another name.")
    _require_types(spark, name)
    if result and f"{_bare(table.location)}/".startswith(f"{_bare(result)}/"):
        raise InputError(
            f"The table {name} lies inside --out, so it shows each new result already. Leave "
            "--edges-table out."
        )


def write_table(edges: DataFrame, name: str) -> None:
    spark = edges.sparkSession
    with storage_errors(f"write the edges to the table {name}"):
        table = _existing(spark, name)
        if table is None:
            return _create(edges, name)
        if table.format != "delta":  # which adds them in the same commit as the rows
            _add_missing_columns(edges, name)
        rows = _with_the_tables_columns(edges, name)
        if table.format in WITH_COMMITS:
            rows.writeTo(quoted(name)).option("mergeSchema", "true").overwrite(F.lit(True))
        elif table.managed:
            _refill_its_folder(rows, table)
        else:
            _point_at_new_folder(rows, table)


def _plugin(spark: SparkSession, name: str) -> tuple[str, str]:
    """The table's catalog, and the class that serves it unless that is Spark's own."""
    first, *rest = parts(name)
    named = rest and (first == SESSION or setting(spark, f"spark.sql.catalog.{first}"))
    catalog = first if named else spark.catalog.currentCatalog()
    served_by = setting(spark, f"spark.sql.catalog.{catalog}") or ""
    return catalog, "" if served_by == "builtin" else served_by


def _require_database(spark: SparkSession, database: list[str]) -> None:
    if database not in ([], ["delta"]) and not spark.catalog.databaseExists(spelled(*database)):
        raise InputError(
            f"--edges-table names the database {'.'.join(database)}, which does not exist. "
            "Create it."
        )


def _existing(spark: SparkSession, name: str) -> _Existing | None:
    """None if there is no such table. One that cannot be replaced safely is an error."""
    if not spark.catalog.tableExists(quoted(name)):
        return None
    about = details(spark, name)
    if not about or about.get("Type") == "VIEW":
        raise InputError(f"--edges-table names {name}, a view. Name a table.")
    kind = about.get("Provider", "").lower()
    if kind == "hive":
        kind = next((k for k in OF_FILES if k in about.get("Serde Library", "").lower()), kind)
    table = _Existing(
        name, kind, about.get("Location", "").rstrip("/"), about.get("Type") == "MANAGED"
    )
    if kind in WITH_COMMITS:
        return table
    obstacle = f"a {kind} table" if kind else "a table of this catalog"
    if kind in OF_FILES and _plugin(spark, name)[0] == SESSION:
        listed = spark.catalog.listColumns(quoted(name))
        if not any(column.isPartition or column.isBucket for column in listed):
            return table
        obstacle = "a partitioned or bucketed table of plain files"
    raise InputError(
        f"--edges-table: the rows of {name} cannot be replaced in one step, as it is {obstacle}; "
        "a failed write would lose them. Name a Delta or Iceberg table, an unpartitioned Parquet "
        "or ORC table, or a new one. Or load edges/ of the result folder yourself."
    )


def _is_read_by(spark: SparkSession, data: DataFrame | str, table: _Existing) -> bool:
    home = f"{_bare(table.location)}/"
    if not isinstance(data, str):
        files = (_bare(unquote(uri)) for uri in data.inputFiles())
        in_its_files = any(file.startswith(unquote(home)) for file in files)
        return in_its_files or data.sameSemantics(spark.table(quoted(table.name)))
    if data.startswith(TABLE_PREFIX):
        name = data.removeprefix(TABLE_PREFIX)
        same = details(spark, name).get("Location", "").rstrip("/") == table.location
        return same or _is_read_by(spark, spark.table(name), table)
    return f"{_bare(to_read(spark, data).uri)}/".startswith(home)


def _require_edges(spark: SparkSession, name: str) -> None:
    rows = spark.table(quoted(name))
    has_ends = {"src", "dst"} <= {column.lower() for column in rows.columns}
    holds_posts = columns.recognised(rows.columns, columns.TRACE, {}) == len(columns.TRACE.needed)
    if (holds_posts or not has_ends) and not rows.isEmpty():
        raise InputError(
            f"--edges-table names {name}, which holds something other than edges: its columns "
            f"are {', '.join(rows.columns[:10])}. Name another table."
        )


def _require_types(spark: SparkSession, name: str) -> None:
    for column, kind in spark.table(quoted(name)).dtypes:
        if (needed := TYPES.get(column.lower(), kind)) != kind:
            raise InputError(
                f"--edges-table: column {column} of {name} is {kind}, and edges need {needed}. "
                "Change that column, or name another table."
            )


def _create(edges: DataFrame, name: str) -> None:
    spark, (*database, table) = edges.sparkSession, parts(name)
    catalog, plugin = _plugin(spark, name)
    kind = next((kind for kind in WITH_COMMITS if kind in plugin.lower()), None)
    if kind or catalog != SESSION:
        writer = edges.writeTo(quoted(name))
        return (writer.using(kind) if kind else writer).create()
    # External, in a folder of its own, so that what a killed run leaves is in nobody's way.
    found = spark.catalog.getDatabase(spelled(*database or [spark.catalog.currentDatabase()]))
    home = re.sub(r"\W", "_", table.lower()) + "-" + uuid.uuid4().hex[:12]
    folder_id = uuid.uuid4().hex
    folder = f"{found.locationUri.rstrip('/')}/{home}{BELOW_HOME}{folder_id}"
    edges.write.parquet(folder)
    spark.sql(
        f"create table {quoted(name)} using parquet location {literal(folder)} "
        f"tblproperties ('{OUR_FOLDERS}' = '{folder_id}')"
    )


def _missing_columns(edges: DataFrame, name: str) -> list[str]:
    present = {column.lower() for column in edges.sparkSession.table(quoted(name)).columns}
    return [column for column in edges.columns if column not in present]


def _add_missing_columns(edges: DataFrame, name: str) -> None:
    types = dict(edges.dtypes)
    if missing := [f"{column} {types[column]}" for column in _missing_columns(edges, name)]:
        edges.sparkSession.sql(f"alter table {quoted(name)} add columns ({', '.join(missing)})")


def _with_the_tables_columns(edges: DataFrame, name: str) -> DataFrame:
    """In the table's order, and null where the edges lack them; then any further ones."""
    values = []
    for field in edges.sparkSession.table(quoted(name)).schema:
        ours = field.name.lower()
        value = F.col(ours) if ours in edges.columns else F.lit(None).cast(field.dataType)
        values.append(value.alias(field.name))
    return edges.select(*values, *_missing_columns(edges, name))


def _point_at_new_folder(rows: DataFrame, table: _Existing) -> None:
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


def _refill_its_folder(rows: DataFrame, table: _Existing) -> None:
    """A managed table must end up in its own folder, or Spark could not drop and make it again.

    It shows the new rows from a folder beside that one while they are written into it.
    """
    spark, name = rows.sparkSession, quoted(table.name)
    away = _AWAY.fullmatch(table.location)  # after a kill, or as earlier releases left it
    if away and away[2] not in _recorded_folders(spark, name):
        return _point_at_new_folder(rows, table)  # whose folder that is cannot be proved
    home, new_id = away[1] if away else table.location, uuid.uuid4().hex
    beside = home + BESIDE_HOME + new_id
    _write_or_tidy(rows, table.format, beside)
    _point_at(spark, name, beside, [away[2], new_id] if away else [new_id])
    spark.read.format(table.format).load(beside).write.save(home, table.format, "overwrite")
    _point_at(spark, name, home, [new_id])
    for folder in (beside, table.location) if away else (beside,):
        _delete(spark, folder)


def _recorded_folders(spark: SparkSession, name: str) -> list[str]:
    properties = {row[0]: row[1] for row in spark.sql(f"show tblproperties {name}").collect()}
    return re.findall("[0-9a-f]{32}", properties.get(OUR_FOLDERS, ""))


def _write_or_tidy(rows: DataFrame, format_: str, folder: str) -> None:
    try:
        rows.write.format(format_).save(folder)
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


def _bare(uri: str) -> str:
    return re.sub("^file:/+", "/", uri).rstrip("/")
