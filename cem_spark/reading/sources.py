"""A path, a table or a DataFrame as sources: what Spark reads, and how Python takes it apart."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from cem_spark.errors import InputError
from cem_spark.reading import archives, columns, pushdown, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.columnar import by_schema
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

TEXT_BATCH = str(32 << 20)  # bytes, since Spark's 10,000 lines a batch may be gigabytes
Parse = Callable[[Batches], Iterator[Raw]]


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    parse: Parse
    description: dict[str, Any]


def from_frame(
    frame: DataFrame,
    roles: columns.Roles,
    options: ReadOptions,
    name: str,
    stored: str = "table",
    lacked: Collection[str] = (),
) -> Source:
    """`lacked` are the columns that only other files have, and that are null here."""
    given = columns.chosen(options.columns, roles)
    rows, nested = columns_of(frame, given.values())
    header = [f"{own.path} (struct)" if own.is_struct else own.path for own in nested]

    def first_rows() -> list[list[str]]:
        texts = (F.lit(None) if own.is_struct else own.value.cast("string") for own in nested)
        cells = (F.substring(text, 1, 200).alias(f"c{i}") for i, text in enumerate(texts))
        return [[cell or "" for cell in row] for row in rows.select(*cells).take(SAMPLE_ROWS)]

    source = name if stored == "table" else f"{name}, read as {stored},"
    sample, may_lack = Sample(header, first_rows), columns.may_lack(roles, options)
    places = columns.locate(sample, roles, given, source, may_lack=may_lack)
    names = {role: header[i] for role, i in places.items()}
    for role in roles.needed:
        if role in names and {names[role], names[role].partition(".")[0]} & set(lacked):
            stand_in = columns.renamed_rid(sample, places) if role == "rid" else ""
            if stand_in or role != "rid":  # a file of originals needs no rid
                raise columns.renaming(name, names[role], stand_in)
    if "t" in places:
        time = nested[places["t"]]
        rows = rows.where(pushdown.is_needed(time.value, time.type, options))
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
        skip_no_file(spark, settings)
        source = from_frame(origin.table, roles, options, origin.name)
        return [_described(source, **origin.snapshot or {})], left_out
    sources = []
    for group in groups_of(spark, origin, roles, options, left_out, settings):
        if group.frame is None:
            source = from_text(spark, group, roles, in_order, settings)
        else:
            format_ = group.kind.format
            source = from_frame(group.frame, roles, options, group.name, format_, group.lacked)
            source = replace(source, frame=spread(source.frame, group.uris))
        sources.append(_described(source, files=len(group.files)))
    return sources, left_out


@dataclass(frozen=True)
class Group:
    """Files that are read together."""

    kind: Kind
    files: list[Any]
    name: str  # for messages
    frame: DataFrame | None = None  # of Parquet and ORC
    lacked: Collection[str] = ()  # as for `from_frame`

    @property
    def uris(self) -> list[str]:
        return list(dict.fromkeys(file.uri for file in self.files))


def groups_of(
    spark: SparkSession,
    origin: Origin,
    roles: columns.Roles,
    options: ReadOptions,
    left_out: LeftOut,
    settings: ExitStack,
) -> Iterator[Group]:
    given = columns.chosen(options.columns, roles)
    for folders, files in by_partitioning(origin.files, roles, given).items():
        for (kind, unpacked), entries in by_kind(spark, files, roles, options, left_out).items():
            name = entries[0].name if len(entries) == 1 else origin.name
            if kind.format not in ("parquet", "orc"):
                yield Group(kind, entries, name)
                continue
            if unpacked:
                raise InputError(f"{name} is {kind.format} inside an archive. Unpack it.")
            by_uri = {entry.uri: entry for entry in entries}
            schemas = by_schema(spark, kind.format, list(by_uri), settings)
            every = {field.name.lower(): field for schema in schemas for field in schema}
            keys = folders.needed_keys(every, roles, given)
            for schema, uris in schemas.items():
                own = set(map(str.lower, schema.names))
                lacked = [field for key, field in every.items() if key not in own]
                frame = folders.read(spark, kind.format, uris, StructType([*schema, *lacked]), keys)
                called = by_uri[uris[0]].name if len(schemas) > 1 else name
                files = [by_uri[uri] for uri in uris]
                yield Group(kind, files, called, frame, [field.name for field in lacked])


def skip_no_file(spark: SparkSession, settings: ExitStack) -> None:
    """For a table, which takes no options."""
    for key in _skipping(spark):
        settings.enter_context(tuning.overridden(spark, key, "false"))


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


def from_text(
    spark: SparkSession, group: Group, roles: columns.Roles, in_order: bool, settings: ExitStack
) -> Source:
    kind, files, name, uris = group.kind, group.files, group.name, group.uris
    with suppress(PySparkException):  # a platform may refuse it
        settings.enter_context(tuning.overridden(spark, tuning.BATCH_BYTES, TEXT_BATCH))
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
    parse: Parse,
    keys: set[tuple[str, str]],
    kind: Kind,
    batches: Batches,
) -> Iterator[Raw]:
    return parse(archives.lines(keys, kind.encoding, kind.document, batches))
