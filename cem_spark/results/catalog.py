"""The edges as a table of the catalog.

Only the table's rows change, in one step, and columns that it lacks are added. It keeps its store,
its properties and its other columns. A table that allows no such step is refused.
"""

import re
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError, root_cause
from cem_spark.reading import columns
from cem_spark.reading.lakehouse import jar_errors
from cem_spark.reading.origin import TABLE_PREFIX
from cem_spark.results import table_folders
from cem_spark.results.table_folders import Existing
from cem_spark.spark.catalog import details, parts, quoted, spelled
from cem_spark.spark.remote import to_read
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
    "core": "boolean",
    "recorded": "boolean",
    "first_used": "timestamp",
    "last_used": "timestamp",
}


def require_lasting(spark: SparkSession, name: str) -> None:
    """Refuse a table that would end with the session, which is this run's own."""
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
            table_folders.refill_its_folder(rows, table)
        else:
            table_folders.point_at_new_folder(rows, table)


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


def _existing(spark: SparkSession, name: str) -> Existing | None:
    """The table, or None if there is none. One that cannot be replaced safely is an error."""
    if not spark.catalog.tableExists(quoted(name)):
        return None
    about = details(spark, name)
    if not about or about.get("Type") == "VIEW":
        raise InputError(f"--edges-table names {name}, a view. Name a table.")
    kind = about.get("Provider", "").lower()
    if kind == "hive":
        kind = next((k for k in OF_FILES if k in about.get("Serde Library", "").lower()), kind)
    table = Existing(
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


def _is_read_by(spark: SparkSession, data: DataFrame | str, table: Existing) -> bool:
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
    catalog, plugin = _plugin(edges.sparkSession, name)
    kind = next((kind for kind in WITH_COMMITS if kind in plugin.lower()), None)
    if kind or catalog != SESSION:
        writer = edges.writeTo(quoted(name))
        return (writer.using(kind) if kind else writer).create()
    table_folders.create(edges, name)


def _missing_columns(edges: DataFrame, name: str) -> list[str]:
    present = {column.lower() for column in edges.sparkSession.table(quoted(name)).columns}
    return [column for column in edges.columns if column not in present]


def _add_missing_columns(edges: DataFrame, name: str) -> None:
    types = dict(edges.dtypes)
    if missing := [f"{column} {types[column]}" for column in _missing_columns(edges, name)]:
        edges.sparkSession.sql(f"alter table {quoted(name)} add columns ({', '.join(missing)})")


def _with_the_tables_columns(edges: DataFrame, name: str) -> DataFrame:
    """The edges in the table's columns, null where they lack one, and then any further ones."""
    values = []
    for field in edges.sparkSession.table(quoted(name)).schema:
        ours = field.name.lower()
        value = F.col(ours) if ours in edges.columns else F.lit(None).cast(field.dataType)
        values.append(value.alias(field.name))
    return edges.select(*values, *_missing_columns(edges, name))


def _bare(uri: str) -> str:
    return re.sub("^file:/+", "/", uri).rstrip("/")
