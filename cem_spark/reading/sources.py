"""A path, a table or a DataFrame as sources: what Spark reads, and how Python takes it apart."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading import archives, columns, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.detect import Kind, format_of
from cem_spark.reading.files import LeftOut, by_kind
from cem_spark.reading.frame_columns import columns_of
from cem_spark.reading.lines import parse_lines, read_lines
from cem_spark.reading.origin import Origin
from cem_spark.reading.partitions import by_partitioning
from cem_spark.reading.raw_files import read_raw
from cem_spark.reading.sample import SAMPLE_ROWS, Sample
from cem_spark.reading.spreading import spread
from cem_spark.settings import ReadOptions
from cem_spark.spark import tuning
from cem_spark.spark.frames import Batches, batched
from cem_spark.spark.session import setting
from cem_spark.spark.storage import NO_FILE_IS_SKIPPED

NANOS = "spark.sql.legacy.parquet.nanosAsLong"
TEXT_BATCH = str(32 << 20)  # bytes, since Spark's 10,000 lines a batch may be gigabytes


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    parse: Callable[[Batches], Iterator[Raw]]
    description: dict[str, Any]


def from_frame(
    frame: DataFrame, roles: columns.Roles, options: ReadOptions, name: str, stored: str = "table"
) -> Source:
    given = columns.chosen(options.columns, roles)
    rows, nested = columns_of(frame, given.values())
    header = [f"{own.path} (struct)" if own.is_struct else own.path for own in nested]

    def first_rows() -> list[list[str]]:
        texts = (F.lit(None) if own.is_struct else own.value.cast("string") for own in nested)
        cells = (F.substring(text, 1, 200).alias(f"c{i}") for i, text in enumerate(texts))
        return [[cell or "" for cell in row] for row in rows.select(*cells).take(SAMPLE_ROWS)]

    source = name if stored == "table" else f"{name}, read as {stored},"
    may_lack = columns.may_lack(roles, options)
    places = columns.locate(Sample(header, first_rows), roles, given, source, may_lack=may_lack)
    names = {role: header[i] for role, i in places.items()}
    chosen = rows.select(*(nested[i].value.alias(role) for role, i in places.items()))
    description = {"format": format_of(header, roles, stored), "columns": names}
    return Source(chosen, partial(_typed, names), description)


def _typed(names: dict[str, str], batches: Batches) -> Iterator[Raw]:
    return (Raw(table, names=names) for table in batched(batches))


def from_origin(
    spark: SparkSession,
    origin: Origin,
    roles: columns.Roles,
    options: ReadOptions,
    in_order: bool,
    settings: ExitStack,
) -> tuple[list[Source], LeftOut]:
    """`in_order` gives up splitting large text files, as quoted line breaks require.

    `settings` undoes any setting that Spark needs until the sources have been read.
    """
    left_out = LeftOut()
    if origin.table is not None:
        for key in _skipping(spark):  # a table takes no options
            settings.enter_context(tuning.overridden(spark, key, "false"))
        source = from_frame(origin.table, roles, options, origin.name)
        return [_described(source, **origin.snapshot or {})], left_out
    sources, given = [], columns.chosen(options.columns, roles)
    for folders, files in by_partitioning(origin.files, roles, given).items():
        for (kind, unpacked), entries in by_kind(spark, files, roles, options, left_out).items():
            name = entries[0].name if len(entries) == 1 else origin.name
            if kind.format in ("parquet", "orc"):
                if unpacked:
                    raise InputError(f"{name} is {kind.format} inside an archive. Unpack it.")
                uris = [entry.uri for entry in entries]
                read = partial(folders.read, spark, kind.format, uris, roles, given)
                frame = columnar(spark, partial(read, mergeSchema=len(uris) > 1), settings)
                source = from_frame(frame, roles, options, name, kind.format)
                source = replace(source, frame=spread(source.frame, uris))
            else:
                with suppress(PySparkException):  # a platform may refuse it
                    settings.enter_context(tuning.overridden(spark, tuning.BATCH_BYTES, TEXT_BATCH))
                source = _text(spark, kind, entries, name, roles, in_order)
            sources.append(_described(source, files=len(entries)))
    return sources, left_out


def _skipping(spark: SparkSession) -> list[str]:
    """The site's settings by which Spark would pass over a file without a word."""
    keys = (f"spark.sql.files.{option}" for option in NO_FILE_IS_SKIPPED)
    return [key for key in keys if (setting(spark, key) or "").lower() == "true"]


def skipped_by_session(frame: DataFrame) -> LeftOut:
    """The caller's own query runs under the caller's settings."""
    keys = _skipping(frame.sparkSession)
    if not keys or not frame.inputFiles():
        return LeftOut()
    warning = (
        f"{keys[0]} is true, so Spark may have left files out of the DataFrame, uncounted. Set it "
        "to false, or pass the files' path."
    )
    return LeftOut(warnings=[warning])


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
    # A page of a list may name its owner only through the page before it.
    whole_files = in_order or kind.lists or kind.encoding in text.WIDE
    parse = partial(parse_lines, kind, name, roles, whole_files)
    described: dict[str, Any] = {"encoding": kind.encoding, "columns": kind.names}
    if kind.layout is not None:
        described |= {"delimiter": kind.layout.delimiter}
    if isinstance(files[0], archives.Member):
        frame = read_raw(spark, uris)
        parse = partial(_parse_packed, parse, {file.key for file in files}, kind)
        if files[0].is_sheet:
            described = {"columns": kind.names, "sheets": sorted({file.path for file in files})}
    else:
        frame = read_lines(spark, uris, kind, whole_files)
        lines_stand_alone = not (whole_files or kind.document or kind.needs_path)
        if lines_stand_alone and all(uri.endswith(".gz") for uri in uris):
            frame = spread(frame, uris)
    return Source(frame, parse, {**described, "format": kind.format})


def _parse_packed(
    parse: Callable[[Batches], Iterator[Raw]],
    keys: set[tuple[str, str]],
    kind: Kind,
    batches: Batches,
) -> Iterator[Raw]:
    return parse(archives.lines(keys, kind.encoding, kind.document, batches))


def columnar(spark: SparkSession, read: Callable[[], DataFrame], settings: ExitStack) -> DataFrame:
    try:
        return read()
    except (PySparkException, Py4JJavaError) as error:  # Spark 3.5 does not unwrap it
        if "NANOS" not in str(error):
            raise
    # pandas writes nanosecond timestamps, for which Spark has a setting but no option.
    try:
        settings.enter_context(tuning.overridden(spark, NANOS, "true"))
    except PySparkException as error:
        raise InputError(
            f"The Parquet files have times in nanoseconds, which need {NANOS}, and this platform "
            "does not let it be set. Save them in microseconds (pandas: coerce_timestamps='us')."
        ) from error
    return read()
