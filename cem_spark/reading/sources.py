"""A path, a table or a DataFrame as sources: what Spark reads, and how Python takes it apart."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from cem_spark.errors import InputError
from cem_spark.reading import archives, columns, platforms, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.detect import Kind, detect, format_of
from cem_spark.reading.lines import parse_lines, read_lines
from cem_spark.reading.origin import Origin
from cem_spark.reading.partitions import by_partitioning
from cem_spark.settings import ReadOptions
from cem_spark.spark.frames import Batches, batched
from cem_spark.spark.session import setting
from cem_spark.spark.storage import Readable

NANOS = "spark.sql.legacy.parquet.nanosAsLong"
# Spark's own readers, for text files that need a column from their folders' names.
AS_TEXT: dict[str, Any] = {"csv": {"header": True}, "json": {"primitivesAsString": True}}


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    parse: Callable[[Batches], Iterator[Raw]]
    description: dict[str, Any]


def from_frame(
    frame: DataFrame, roles: columns.Roles, options: ReadOptions, name: str, stored: str = "table"
) -> Source:
    given = columns.chosen(options.columns, roles)
    header = frame.columns
    # Renaming by position copes with dots and repeats in names.
    renamed = frame.toDF(*(f"c{i}" for i in range(len(header))))
    values = [F.col(column) for column in renamed.columns]
    for i, field in enumerate(frame.schema):
        if isinstance(field.dataType, StructType):
            header = [*header, *(f"{field.name}.{part}" for part in field.dataType.names)]
            values += [values[i][part] for part in field.dataType.names]
            header[i] = f"{field.name} (struct)"
    places = columns.locate(
        header, roles, given, name if stored == "table" else f"{name}, read as {stored},"
    )
    names = {role: header[i] for role, i in places.items()}
    chosen = renamed.select(*(values[i].alias(role) for role, i in places.items()))
    return Source(
        chosen, partial(_typed, names), {"format": format_of(header, stored), "columns": names}
    )


def _typed(names: dict[str, str], batches: Batches) -> Iterator[Raw]:
    return (Raw(table, names=names) for table in batched(batches))


def from_origin(
    spark: SparkSession,
    origin: Origin,
    roles: columns.Roles,
    options: ReadOptions,
    in_order: bool,
    settings: ExitStack,
) -> list[Source]:
    """`in_order` gives up splitting large text files, as quoted line breaks require.

    `settings` undoes any setting that Spark needs until the sources have been read.
    """
    if origin.table is not None:
        source = from_frame(origin.table, roles, options, origin.name)
        return [_described(source, **origin.snapshot or {})]
    sources, given = [], columns.chosen(options.columns, roles)
    for folders, files in by_partitioning(origin.files, roles, given).items():
        read = partial(folders.read, spark, roles=roles, given=given)
        try:
            kinds = _by_kind(spark, files, roles, options)
        except columns.MissingColumn:  # which the folders' names may hold
            if not folders.keys:
                raise
            kinds = {(Kind("json" if files[0].head(1) == b"{" else "csv"), False): files}
        for (kind, unpacked), group in kinds.items():
            uris = list(dict.fromkeys(file.uri for file in group))
            name = group[0].name if len(group) == 1 else origin.name
            if kind.format in ("parquet", "orc"):
                if unpacked:
                    raise InputError(f"{name} is {kind.format} inside an archive. Unpack it.")
                whole = partial(read, kind.format, uris, mergeSchema=len(uris) > 1)
                source = from_frame(
                    _columnar(spark, whole, settings), roles, options, name, kind.format
                )
            elif kind.format in AS_TEXT and folders.lends(kind.names.values(), roles, given):
                sep = kind.layout.delimiter if kind.layout else ","
                frame = read(kind.format, uris, sep=sep, **AS_TEXT[kind.format])
                source = from_frame(frame, roles, options, name, kind.format)
            else:
                source = _text(spark, kind, group, name, roles, in_order)
            sources.append(_described(source, files=len(group)))
    return sources


def _described(source: Source, **facts: Any) -> Source:
    return replace(source, description={**source.description, **facts})


def _text(
    spark: SparkSession,
    kind: Kind,
    files: list[Any],
    name: str,
    roles: columns.Roles,
    in_order: bool,
) -> Source:
    uris = list(dict.fromkeys(file.uri for file in files))
    whole_files = in_order or kind.encoding in text.WIDE
    parse = partial(parse_lines, kind, name, roles, whole_files)
    described: dict[str, Any] = {"encoding": kind.encoding, "columns": kind.names}
    if kind.layout is not None:
        described |= {"delimiter": kind.layout.delimiter}
    if isinstance(files[0], archives.Member):
        frame = archives.packed(spark, uris)
        parse = partial(_parse_packed, parse, {file.key for file in files}, kind)
    else:
        frame = read_lines(spark, uris, kind, whole_files)
    return Source(frame, parse, {**described, "format": kind.format})


def _by_kind(
    spark: SparkSession, files: list[Readable], roles: columns.Roles, options: ReadOptions
) -> dict[tuple[Kind, bool], list[Any]]:
    """Files and members of archives, by their kind and by whether they must be unpacked."""
    entries: list[Any] = []
    for file in files:
        if file.name.startswith((".", "_")):
            raise InputError(f"Spark skips names that start with . or _, so rename {file.name}.")
        is_archive = file.name.lower().endswith(archives.ENDINGS)
        entries += archives.members(spark, file.uri, text.HEAD) if is_archive else [file]
    kinds, skipped = defaultdict(list), platforms.sidecars([entry.name for entry in entries])
    for entry in (entry for entry in entries if entry.name not in skipped):
        if entry.name.endswith(".parquet") and options.format is None:
            kind: Kind | None = Kind("parquet")  # spares a large table one read per file
        else:
            kind = detect(entry.head, entry.name, roles, options)
        if kind is not None:
            kinds[kind, isinstance(entry, archives.Member)].append(entry)
    return kinds


def _parse_packed(
    parse: Callable[[Batches], Iterator[Raw]],
    keys: set[tuple[str, str]],
    kind: Kind,
    batches: Batches,
) -> Iterator[Raw]:
    return parse(archives.lines(keys, kind.encoding, kind.document, batches))


def _columnar(spark: SparkSession, read: Callable[[], DataFrame], settings: ExitStack) -> DataFrame:
    try:
        return read()
    except (PySparkException, Py4JJavaError) as error:  # Spark 3.5 does not unwrap it
        if "NANOS" not in str(error):
            raise
    # pandas writes nanosecond timestamps, for which Spark has a setting but no option.
    earlier = setting(spark, NANOS)
    try:
        spark.conf.set(NANOS, "true")
    except PySparkException as error:
        raise InputError(
            f"The Parquet files have times in nanoseconds, which need {NANOS}, and this platform "
            "does not let it be set. Save them in microseconds (pandas: coerce_timestamps='us')."
        ) from error
    if earlier is None:
        settings.callback(spark.conf.unset, NANOS)
    else:
        settings.callback(spark.conf.set, NANOS, earlier)
    return read()
