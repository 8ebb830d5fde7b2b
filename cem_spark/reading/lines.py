"""Text files: Spark reads their lines as bytes, and Python takes those apart."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.arrays import encode, run_bounds, whole
from cem_spark.reading import columns, delimited, follow_rows, platforms, records, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.detect import Kind
from cem_spark.reading.partitions import folder_values
from cem_spark.reading.platforms import cascades, mastodon, nostr
from cem_spark.reading.platforms.base import ListFile
from cem_spark.spark.frames import Batches, batched
from cem_spark.spark.listing import path_of
from cem_spark.spark.storage import read_files


def read_lines(spark: SparkSession, uris: list[str], kind: Kind, whole_files: bool) -> DataFrame:
    """Bytes by line, or by file for a document."""
    value, read = F.col("value"), partial(read_files, spark, uris=uris, recursiveFileLookup=True)
    if kind.document:
        lines, value = read("binaryFile"), F.col("content")
        if any(uri.endswith((".gz", ".bz2")) for uri in uris):
            lines, value = read("text", wholetext=True), F.col("value")
    elif whole_files:
        # The CSV reader is Spark's only one that neither splits a file nor assumes UTF-8.
        lines = read(
            "csv",
            schema="value string",
            sep="\uffff",
            quote="",
            multiLine=True,
            mode="FAILFAST",
            encoding=text.WIDE.get(kind.encoding, "ISO-8859-1"),
            maxCharsPerColumn=text.MAX_LINE,
        )
        if kind.encoding not in text.WIDE:
            value = F.encode(value, "ISO-8859-1")
    else:
        lines = read("text")
    path = [F.col("_metadata.file_path").alias("path")] if kind.needs_path else []
    return lines.select(value.cast("binary").alias("line"), *path)


def parse_lines(
    kind: Kind, name: str, roles: columns.Roles, in_order: bool, batches: Batches
) -> Iterator[Raw]:
    if not kind.needs_path:
        yield from _parse(kind, name, roles, in_order, "", batches)
        return
    for uri, parts in by_file(batches):
        path = unquote(uri)
        for raw in _parse(kind, name, roles, in_order, path, parts):
            yield _with_columns_from(path, raw, kind)


def by_file(batches: Batches) -> Iterator[tuple[str, Batches]]:
    """Each file's URI with its rows, from rows that have a `path`."""
    return groupby(_split_by_file(batches), key=lambda part: part["path"][0].as_py())


def _split_by_file(batches: Batches) -> Batches:
    for batch in batches:
        bounds = run_bounds(encode(batch["path"])[0])
        yield from (batch.slice(low, high - low) for low, high in pairwise(bounds.tolist()))


def _with_columns_from(path: str, raw: Raw, kind: Kind) -> Raw:
    values = {role: folder_values(path)[key] for role, key in kind.from_folders}
    if kind.lists and kind.layout is not None:
        values["dst"] = mastodon.require_owner(path)
    table = raw.table
    for role, value in values.items():
        table = table.append_column(role, pa.repeat(pa.scalar(value, pa.string()), len(table)))
    return replace(raw, table=table, path=path, names={**raw.names, **dict(kind.from_folders)})


def _parse(
    kind: Kind, name: str, roles: columns.Roles, in_order: bool, path: str, batches: Batches
) -> Iterator[Raw]:
    limit = records.MAX_DOCUMENT if kind.document else text.MAX_LINE
    encoding = "utf-8" if kind.encoding in text.WIDE and not kind.document else kind.encoding

    def chunks() -> Iterator[pa.Array]:
        for table in batched(batches):
            lines = whole(table["line"]).drop_null()
            text.check_lengths(lines, name, limit)
            yield lines

    def decoded(lines: pa.Array) -> Iterator[str]:
        texts = (text.decode(line, encoding) for line in lines.to_pylist())
        return map(nostr.unframed, texts) if kind.format == "nostr" else texts

    if kind.layout is not None and in_order:
        every_line = (line for lines in chunks() for line in decoded(lines))
        yield from delimited.split_quoted(every_line, kind.layout, in_order=True)
        return
    file = ListFile(path, owner=dict(kind.owners).get(path_of(path)))
    for lines in chunks():
        if kind.layout is not None:
            raw = delimited.split_plain(lines, kind.layout) if encoding == "utf-8" else None
            yield from [raw] if raw else delimited.split_quoted(decoded(lines), kind.layout, False)
        elif kind.lists:
            yield follow_rows.from_json(decoded(lines), file, name)
        elif kind.format == cascades.PATHS:
            yield from records.from_cascade_paths(decoded(lines))
        elif kind.format in ("netinf", cascades.PAIRS):
            for document in decoded(lines):
                yield from _cascades(document, kind, roles)
        else:
            adapter = kind.fields or platforms.ADAPTERS[kind.format]
            yield records.from_json(decoded(lines), adapter, name, kind.page)


def _cascades(document: str, kind: Kind, roles: columns.Roles) -> Iterator[Raw]:
    if not roles.of_trace:
        return iter([records.from_netinf_network(document)])
    # Cascades have no ids. The content keeps those of different files apart.
    digest = hashlib.sha256(" ".join(document.split()).encode("utf-8", "replace"))
    read = records.from_netinf if kind.format == "netinf" else records.from_cascades
    return read(document, digest.hexdigest()[:8])
