"""--sql: the input as the view `input`, and the result of the user's query on it."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import AtomicType, NumericType

from cem_spark.errors import InputError, root_cause
from cem_spark.reading import archives, columns, pushdown, sources
from cem_spark.reading.canonical import Raw
from cem_spark.reading.files import LeftOut
from cem_spark.reading.origin import Origin
from cem_spark.reading.partitions import folder_values
from cem_spark.reading.sources import Group, Parse, Source
from cem_spark.reading.text import decode
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames, tuning
from cem_spark.spark.storage import read_files

FILE, CORRUPT = "_file", "_corrupt_record"
RESULT = "the result of --sql"
_NO_ROWS = pa.table({role: pa.array([], pa.string()) for role in columns.TRACE.needed})


@dataclass
class Queried:
    frame: DataFrame
    left_out: LeftOut = field(default_factory=LeftOut)
    malformed: list[Source] = field(default_factory=list)  # the lines that the view cannot hold

    def sources(self, roles: columns.Roles, options: ReadOptions) -> list[Source]:
        rows = sources.from_frame(self.frame, roles, options, RESULT)
        names = {"columns": rows.description["columns"]}
        return [
            rows,
            *(replace(own, description=own.description | names) for own in self.malformed),
        ]


def queried(
    spark: SparkSession, data: Origin | DataFrame, options: ReadOptions, settings: ExitStack
) -> Queried:
    """`settings` undoes any setting that Spark needs until the result has been read."""
    if not isinstance(data, Origin):
        view = Queried(data, sources.skipped_by_session(data))
    else:
        settings.enter_context(tuning.overridden(spark, "spark.sql.session.timeZone", "UTC"))
        view = _view(spark, data, options, settings)
    # As a subquery it can only read, and a view that the session calls `input` is left alone.
    query = (options.sql or "").strip().rstrip(";").replace("{", "{{").replace("}", "}}")
    whole = f"WITH input AS (SELECT * FROM {{view}}) SELECT * FROM (\n{query}\n) AS result"
    try:
        result = spark.sql(whole, pushdown.parameters(options) or None, view=view.frame)
        result.schema  # noqa: B018 (Connect analyses a query only when it is asked about it)
    except AnalysisException as error:
        raise InputError(
            f"--sql must be one SELECT that Spark accepts: {root_cause(error)} The view input has "
            f"the columns {columns.listed(view.frame.columns)}."
        ) from None
    return replace(view, frame=result)


def _view(
    spark: SparkSession, origin: Origin, options: ReadOptions, settings: ExitStack
) -> Queried:
    if origin.table is not None:
        sources.skip_no_file(spark, settings)
        return Queried(origin.table)
    left_out, parts, malformed = LeftOut(), [], []
    of_files = replace(options, columns=None)
    try:
        for group in sources.groups_of(
            spark, origin, columns.EVERY_COLUMN, of_files, left_out, settings
        ):
            if group.frame is not None:
                parts.append(group.frame.withColumn(FILE, _path()))
                continue
            read = _json if group.kind.layout is None else _delimited
            frame, broken = read(spark, group, settings)
            parts.append(frame)
            malformed.append(broken)
        if not parts:
            raise InputError(f"{origin.name} is empty, so --sql has nothing to read.")
        return Queried(_united(parts), left_out, malformed)
    except AnalysisException as error:
        raise InputError(
            f"The files of {origin.name} do not make one table for --sql: {root_cause(error)}"
        ) from None


def _path() -> Column:
    """Spark gives a URI, in which a plus is a plus."""
    return F.expr("url_decode(replace(_metadata.file_path, '+', '%2B'))")


def _united(parts: list[DataFrame]) -> DataFrame:
    """By name. Spark would make numbers of the text 007, where another file has numbers."""
    types = defaultdict(set)
    for own in (own for part in parts for own in part.schema):
        if isinstance(own.dataType, AtomicType):
            is_number = isinstance(own.dataType, NumericType)
            types[own.name.lower()].add("number" if is_number else own.dataType.simpleString())

    def alike(part: DataFrame) -> DataFrame:
        for name in (name for name in part.columns if len(types[name.lower()]) > 1):
            part = part.withColumn(name, F.col(f"`{name}`").cast("string"))
        return part

    united = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), map(alike, parts))
    return united.toDF(*united.columns)  # which makes Connect analyse it here


def _json(spark: SparkSession, group: Group, settings: ExitStack) -> tuple[DataFrame, Source]:
    if isinstance(group.files[0], archives.Member) or group.kind.encoding != "utf-8":
        raise InputError(
            f"For --sql, Spark reads {group.name} itself, and needs UTF-8 that is plain, or packed "
            "as .gz or .bz2. Unpack it, or save it so."
        )
    options = {
        "primitivesAsString": True,  # so no id is a float
        "multiLine": group.kind.document,
        "allowSingleQuotes": False,
        "mode": "PERMISSIVE",
    }
    rows = read_files(spark, "json", group.uris, columnNameOfCorruptRecord=CORRUPT, **options)
    if rows.columns in ([], [CORRUPT]):
        raise InputError(f"{group.name} holds no whole JSON object. Write one object a line.")
    keys = [key for key in folder_values(group.uris[0]) if key not in rows.columns]
    in_path = {key: F.regexp_extract(_path(), f".*/\\Q{key}\\E=([^/]*)/", 1) for key in keys}
    rows = rows.withColumns({FILE: _path(), **in_path})
    if CORRUPT in rows.columns:
        rows = rows.where(F.col(CORRUPT).isNull()).drop(CORRUPT)
    text = sources.from_text(spark, group, columns.EVERY_COLUMN, False, settings)
    return rows, replace(text, parse=partial(_not_objects, group.name))


def _not_objects(name: str, batches: frames.Batches) -> Iterator[Raw]:
    """The lines that Spark left out. It would also pass over all that follows a first value."""
    for batch in batches:
        lines = (decode(line, "utf-8").strip() for line in batch["line"].to_pylist())
        yield _only([("bad_json", line) for line in lines if not _is_whole(line, name)])


def _is_whole(text: str, name: str) -> bool:
    """Whether it is an object, or an array of them. Only a single broken record is forgiven."""
    try:
        value = json.loads(text or "{}")
    except (ValueError, RecursionError) as error:
        has_more = "\n" in text or text.startswith("[{") or str(error).startswith("Extra data")
        if not has_more or not text.startswith(("{", "[")):
            return False
        raise InputError(
            f"For --sql, each line of {name} must be one JSON object, or each file one array "
            f"({error}). Write one object a line, as jq -c does."
        ) from None
    return all(isinstance(own, dict) for own in (value if isinstance(value, list) else [value]))


def _delimited(spark: SparkSession, group: Group, settings: ExitStack) -> tuple[DataFrame, Source]:
    """Spark's own reader would lose the rows between two stray quotes, uncounted."""
    text = sources.from_text(spark, group, columns.EVERY_COLUMN, True, settings)
    names = {role: name for role, name in group.kind.names.items() if role != "t"}
    schema = pa.schema([(role, pa.string()) for role in (*names, FILE)])
    cells = frames.map_arrow(text.frame, partial(_cells, text.parse, list(names)), schema)
    blanks_as_nulls = cells.select(*(F.nullif(role, F.lit("")) for role in schema.names))
    broken = replace(text, parse=partial(_rejected, text.parse))
    return blanks_as_nulls.toDF(*_distinct(list(names.values())), FILE), broken


def _distinct(names: list[str]) -> list[str]:
    """A column without a name of its own is _c0, _c1 and so on, as in Spark."""
    folded = [name.lower() for name in names]
    return [
        name if name and not name.isdecimal() and folded.index(name.lower()) == i else f"_c{i}"
        for i, name in enumerate(names)
    ]


def _cells(parse: Parse, roles: list[str], batches: frames.Batches) -> Iterator[pa.Table]:
    for raw in parse(batches):
        yield raw.table.select(roles).append_column(FILE, pa.repeat(raw.path, len(raw.table)))


def _rejected(parse: Parse, batches: frames.Batches) -> Iterator[Raw]:
    return (_only(raw.rejected) for raw in parse(batches))


def _only(rejected: list[tuple[str, str]]) -> Raw:
    return Raw(_NO_ROWS, rejected, names={role: role for role in _NO_ROWS.column_names})
