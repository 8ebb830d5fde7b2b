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
from cem_spark.progress import log
from cem_spark.reading import archives, columns, platforms, text, workbooks
from cem_spark.reading.canonical import Raw
from cem_spark.reading.detect import Detected, Kind, detect, format_of
from cem_spark.reading.lines import parse_lines, read_lines
from cem_spark.reading.origin import Origin
from cem_spark.reading.partitions import by_partitioning
from cem_spark.reading.sample import SAMPLE_ROWS, Sample
from cem_spark.settings import ReadOptions
from cem_spark.spark.frames import Batches, batched
from cem_spark.spark.session import setting
from cem_spark.spark.storage import Readable

NANOS = "spark.sql.legacy.parquet.nanosAsLong"


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    parse: Callable[[Batches], Iterator[Raw]]
    description: dict[str, Any]
    sample: Sample | None  # if it is a table
    places: dict[str, int]  # of the roles, in that


def from_frame(
    frame: DataFrame, roles: columns.Roles, options: ReadOptions, name: str, stored: str = "table"
) -> Source:
    # Renaming by position copes with dots and repeats in names.
    renamed = frame.toDF(*(f"c{i}" for i in range(len(frame.columns))))
    nested = [(field.name, field.dataType, F.col(f"c{i}")) for i, field in enumerate(frame.schema)]
    header, values, texts = [], [], []
    for label, kind, value in nested:  # which grows, so that positions are of the top level first
        is_struct = isinstance(kind, StructType)
        header.append(f"{label} (struct)" if is_struct else label)
        values.append(value)
        texts.append(F.lit(None) if is_struct else F.substring(value.cast("string"), 1, 200))
        if isinstance(kind, StructType):
            nested += [(f"{label}.{part.name}", part.dataType, value[part.name]) for part in kind]

    def first_rows() -> list[list[str]]:
        rows = renamed.select(*(text.alias(f"c{i}") for i, text in enumerate(texts))).take(
            SAMPLE_ROWS
        )
        return [[cell or "" for cell in row] for row in rows]

    sample, given = Sample(header, first_rows), columns.chosen(options.columns, roles)
    source = name if stored == "table" else f"{name}, read as {stored},"
    places = columns.locate(sample, roles, given, source)
    names = {role: header[i] for role, i in places.items()}
    chosen = renamed.select(*(values[i].alias(role) for role, i in places.items()))
    description = {"format": format_of(header, roles, stored), "columns": names}
    return Source(chosen, partial(_typed, names), description, sample, places)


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
        for (kind, unpacked), group in _by_kind(spark, files, roles, options).items():
            entries = [entry for entry, _ in group]
            name = entries[0].name if len(group) == 1 else origin.name
            if kind.format in ("parquet", "orc"):
                if unpacked:
                    raise InputError(f"{name} is {kind.format} inside an archive. Unpack it.")
                uris = [entry.uri for entry in entries]
                read = partial(folders.read, spark, kind.format, uris, roles, given)
                frame = _columnar(spark, partial(read, mergeSchema=len(uris) > 1), settings)
                source = from_frame(frame, roles, options, name, kind.format)
            else:
                source = _text(spark, group[0][1], entries, name, roles, in_order)
            sources.append(_described(source, files=len(group)))
    return sources


def _described(source: Source, **facts: Any) -> Source:
    return replace(source, description={**source.description, **facts})


def _text(
    spark: SparkSession,
    first: Detected,
    files: list[Any],
    name: str,
    roles: columns.Roles,
    in_order: bool,
) -> Source:
    kind, uris = first.kind, list(dict.fromkeys(file.uri for file in files))
    whole_files = in_order or kind.encoding in text.WIDE
    parse = partial(parse_lines, kind, name, roles, whole_files)
    described: dict[str, Any] = {"encoding": kind.encoding, "columns": kind.names}
    if kind.layout is not None:
        described |= {"delimiter": kind.layout.delimiter}
    if isinstance(files[0], archives.Member):
        frame = archives.packed(spark, uris)
        parse = partial(_parse_packed, parse, {file.key for file in files}, kind)
        if files[0].is_sheet:
            described = {"columns": kind.names, "sheets": sorted({file.path for file in files})}
    else:
        frame = read_lines(spark, uris, kind, whole_files)
    return Source(frame, parse, {**described, "format": kind.format}, first.sample, first.places)


def _by_kind(
    spark: SparkSession, files: list[Readable], roles: columns.Roles, options: ReadOptions
) -> dict[tuple[Kind, bool], list[tuple[Any, Detected]]]:
    """Files and members of archives, by their kind and by whether they must be unpacked."""
    entries: list[Any] = []
    found: list[tuple[Any, Detected | None]] = []
    for file in files:
        if file.name.startswith((".", "_")):
            raise InputError(f"Spark skips names that start with . or _, so rename {file.name}.")
        if file.name.lower().endswith(workbooks.ENDINGS):
            found += _sheets(archives.members(spark, file.uri, text.HEAD), roles, options)
        elif file.name.lower().endswith(archives.ENDINGS):
            entries += archives.members(spark, file.uri, text.HEAD)
        else:
            entries.append(file)
    skipped = platforms.sidecars([entry.name for entry in entries])
    found += [(e, _detect(e, roles, options)) for e in entries if e.name not in skipped]
    kinds = defaultdict(list)
    for entry, detected in found:
        if detected is not None:
            kinds[detected.kind, isinstance(entry, archives.Member)].append((entry, detected))
    return kinds


def _detect(entry: Any, roles: columns.Roles, options: ReadOptions) -> Detected | None:
    if entry.name.endswith(".parquet") and options.format is None:
        return Detected(Kind("parquet"))  # spares a large table one read per file
    is_member = isinstance(entry, archives.Member)
    path = archives.member_path(entry.uri, entry.path) if is_member else entry.uri
    return detect(entry.head, path, roles, options)


def _sheets(
    sheets: list[archives.Member], roles: columns.Roles, options: ReadOptions
) -> list[tuple[archives.Member, Detected]]:
    """Those of a workbook whose header has the columns; failing that, its first with any rows."""
    outcomes: list[tuple[archives.Member, Detected | InputError]] = []
    for sheet in sheets:
        try:
            if (detected := _detect(sheet, roles, options)) is not None:
                outcomes.append((sheet, detected))
        except InputError as error:
            outcomes.append((sheet, error))
    readable = [(sheet, found) for sheet, found in outcomes if isinstance(found, Detected)]
    chosen = [pair for pair in readable if pair[1].kind.layout and pair[1].kind.layout.header]
    if not chosen and outcomes and isinstance(first := outcomes[0][1], InputError):
        raise InputError(f"{outcomes[0][0].key[0]}: the sheet {first}") from first
    chosen = chosen or readable[:1]
    for sheet, _ in outcomes:
        if all(sheet is not other for other, _ in chosen):
            log.info(
                f"skipping the sheet {sheet.path!r} of {sheet.key[0]}, which lacks the columns"
            )
    return chosen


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
