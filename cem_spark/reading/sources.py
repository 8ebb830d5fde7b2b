"""A path, a table or a DataFrame as sources: what Spark reads, and how Python takes it apart."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from cem_spark.arrays import whole
from cem_spark.errors import InputError, root_cause
from cem_spark.reading import archives, collectors, columns, delimited, platforms, records, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.detect import Kind, detect, format_of
from cem_spark.settings import ReadOptions
from cem_spark.spark.frames import Batches, batched
from cem_spark.spark.remote import to_read
from cem_spark.spark.session import is_remote
from cem_spark.spark.storage import Input, literal

TABLE_PREFIX = "table:"
NANOS = "spark.sql.legacy.parquet.nanosAsLong"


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


def from_path(
    spark: SparkSession,
    path: str,
    roles: columns.Roles,
    options: ReadOptions,
    in_order: bool,
    settings: ExitStack,
) -> list[Source]:
    """`in_order` gives up splitting large text files, as quoted line breaks require.

    `settings` undoes any setting that Spark needs until the sources have been read.
    """
    if path.startswith(TABLE_PREFIX):
        try:
            frame = spark.table(path.removeprefix(TABLE_PREFIX))
            return [from_frame(frame, roles, options, path)]
        except AnalysisException as error:
            raise InputError(f"Cannot read {path}: {root_cause(error)}") from error
    if not path:
        raise InputError("The input's path is empty. Name a file, a folder or a glob.")
    location = to_read(spark, path)
    if any((location / name).exists() for name in ("_delta_log", ".hoodie")):
        raise InputError(
            f"{path} is a Delta or Hudi table, whose files also hold deleted rows. Read it "
            f"through the catalog, as {TABLE_PREFIX}NAME."
        )
    files = location.data_files()
    if not files:
        where = " that the Spark Connect server can see" * is_remote(spark)
        raise InputError(f"There is no file at {path}{where}. Check the path.")
    sources = []
    for (kind, unpacked), group in _by_kind(spark, files, roles, options).items():
        uris = list(dict.fromkeys(file.uri for file in group))
        name = group[0].name if len(group) == 1 else path
        if kind.format in ("parquet", "orc"):
            if unpacked:
                raise InputError(f"{name} is {kind.format} inside an archive. Unpack it.")
            frame = _columnar(spark, [*map(literal, uris)], kind.format, settings)
            source = from_frame(frame, roles, options, name, kind.format)
        else:
            whole_files = in_order or kind.encoding in text.WIDE
            parse = partial(_parse_text, kind, name, roles, whole_files)
            described: dict[str, Any] = {"encoding": kind.encoding, "columns": kind.names}
            if kind.layout is not None:
                described |= {"delimiter": kind.layout.delimiter}
            if unpacked:
                keys = {file.key for file in group}
                frame, parse = (
                    archives.packed(spark, uris),
                    partial(_parse_packed, parse, keys, kind),
                )
            else:
                frame = _lines(spark, [*map(literal, uris)], kind, whole_files)
            source = Source(frame, parse, {**described, "format": kind.format})
        sources.append(replace(source, description={**source.description, "files": len(group)}))
    return sources


def _by_kind(
    spark: SparkSession, files: list[Input], roles: columns.Roles, options: ReadOptions
) -> dict[tuple[Kind, bool], list[Any]]:
    """Files and members of archives, by their kind and by whether they must be unpacked."""
    entries: list[Any] = []
    for file in files:
        if file.name.startswith((".", "_")):
            raise InputError(f"Spark skips names that start with . or _, so rename {file.name}.")
        is_archive = file.name.lower().endswith(archives.ENDINGS)
        entries += archives.members(spark, file.uri, text.HEAD) if is_archive else [file]
    kinds, skipped = defaultdict(list), collectors.sidecars([entry.name for entry in entries])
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


def _columnar(spark: SparkSession, uris: list[str], kind: str, settings: ExitStack) -> DataFrame:
    try:
        frame = spark.read.load(uris, kind, mergeSchema=len(uris) > 1)
        return frame.toDF(*frame.columns)  # Connect opens no file until it is asked for columns
    except (PySparkException, Py4JJavaError) as error:  # Spark 3.5 does not unwrap it
        if "NANOS" not in str(error):
            raise
    # pandas writes nanosecond timestamps, for which Spark has a setting but no option.
    settings.callback(spark.conf.unset, NANOS)
    spark.conf.set(NANOS, "true")
    return spark.read.load(uris, kind, mergeSchema=len(uris) > 1)


def _lines(spark: SparkSession, uris: list[str], kind: Kind, whole_files: bool) -> DataFrame:
    """Bytes by line, or by file for a document."""
    value = F.col("value")
    if kind.document:
        lines, value = spark.read.format("binaryFile").load(uris), F.col("content")
        if any(uri.endswith((".gz", ".bz2")) for uri in uris):
            lines, value = spark.read.text(uris, wholetext=True), F.col("value")
    elif whole_files:
        # The CSV reader is Spark's only one that neither splits a file nor assumes UTF-8.
        lines = spark.read.schema("value string").csv(
            uris, sep="\uffff", quote="", multiLine=True, maxCharsPerColumn=text.MAX_LINE,
            encoding=text.WIDE.get(kind.encoding, "ISO-8859-1"), mode="FAILFAST",
        )  # fmt: skip
        if kind.encoding not in text.WIDE:
            value = F.encode(value, "ISO-8859-1")
    else:
        lines = spark.read.text(uris)
    return lines.select(value.cast("binary").alias("line"))


def _parse_text(
    kind: Kind, name: str, roles: columns.Roles, in_order: bool, batches: Batches
) -> Iterator[Raw]:
    limit = records.MAX_DOCUMENT if kind.document else text.MAX_LINE
    encoding = "utf-8" if kind.encoding in text.WIDE and not kind.document else kind.encoding

    def chunks() -> Iterator[pa.Array]:
        for table in batched(batches):
            lines = whole(table["line"]).drop_null()
            text.check_lengths(lines, name, limit)
            yield lines

    def decoded(lines: pa.Array) -> Iterator[str]:
        return (text.decode(line, encoding) for line in lines.to_pylist())

    if kind.layout is not None and in_order:
        every_line = (line for lines in chunks() for line in decoded(lines))
        yield from delimited.split_quoted(every_line, kind.layout, in_order=True)
        return
    for lines in chunks():
        if kind.layout is not None:
            raw = delimited.split_plain(lines, kind.layout) if encoding == "utf-8" else None
            yield from [raw] if raw else delimited.split_quoted(decoded(lines), kind.layout, False)
        elif kind.format == "netinf":
            yield from (_netinf(document, roles) for document in decoded(lines))
        else:
            adapter = kind.fields or platforms.ADAPTERS[kind.format]
            yield records.from_json(decoded(lines), adapter, name)


def _netinf(document: str, roles: columns.Roles) -> Raw:
    if "t" in roles.needed:
        # Cascades have no ids. The content keeps those of different files apart.
        digest = hashlib.sha256(" ".join(document.split()).encode("utf-8", "replace"))
        return records.from_netinf(document, digest.hexdigest()[:8])
    return records.from_netinf_network(document)
