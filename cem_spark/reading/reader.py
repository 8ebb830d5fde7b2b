"""One pass over the input: canonical rows, their counts, and the verdict on the whole."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark import RDD
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, StorageError, root_cause
from cem_spark.progress import log
from cem_spark.reading import canonical, columns, sources, times
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.delimited import QuotedLineBreak
from cem_spark.settings import ReadOptions
from cem_spark.spark import parts

DAMAGE = ("EOFException", "ZipException", "not a gzip", "Parquet", "TextParsing", "Orc", "ORC",
          "BZip2", "schema", "SCHEMA", "OutOfMemory", "Too many bytes", "zStandard")  # fmt: skip


@dataclass
class Tally:
    """What the driver learns of the input. Its size does not depend on the input's."""

    counts: Counter[str] = field(default_factory=Counter)
    seen: dict[str, str] = field(default_factory=dict)
    error: InputError | None = None

    def __add__(self, other: "Tally") -> "Tally":
        seen = {**other.seen, **self.seen}
        return Tally(self.counts + other.counts, seen, self.error or other.error)


@dataclass
class Input:
    batches: RDD[Batch]
    tally: Tally
    description: list[dict[str, Any]]


def read_rows(spark: SparkSession, data: str | DataFrame, options: ReadOptions) -> Input:
    reader = times.TimeReader(options.time_unit, options.date_order)
    while True:
        found = _read(spark, data, columns.TRACE, options, partial(_trace_batch, reader))
        name = next((d["columns"].get("t", "t") for d in found.description), "t")
        settled = times.settle(reader, found.tally.seen, name)
        if settled == reader:
            return _accepted(found, options, "trace")
        found.batches.unpersist()
        reader = settled


def read_edges(spark: SparkSession, data: str | DataFrame, options: ReadOptions) -> Input:
    return _accepted(
        _read(spark, data, columns.GRAPH, options, canonical.edge_batch), options, "graph"
    )


def _trace_batch(reader: times.TimeReader, raw: Raw) -> Batch:
    if "author" in raw.table.column_names:
        raw.table = _with_named_originals(raw.table, raw.names)
    return canonical.trace_batch(raw, reader)


def _with_named_originals(table: pa.Table, names: dict[str, str]) -> pa.Table:
    """Add an undated original for each repost that names its author."""
    text = {
        role: canonical.ids(table[role], names[role]) for role in ("pid", "uid", "rid", "author")
    }
    count = table.num_rows
    logged = [text["pid"], table["t"], text["uid"], text["rid"], np.zeros(count, bool)]
    undated, no_rid = pa.nulls(count, table["t"].type), pa.nulls(count, pa.string())
    named = [text["rid"], undated, text["author"], no_rid, np.ones(count, bool)]
    return pa.concat_tables(pa.table(c, names=canonical.ROWS.names) for c in (logged, named))


def _read(
    spark: SparkSession,
    data: str | DataFrame,
    roles: columns.Roles,
    options: ReadOptions,
    convert: Callable[[Raw], Batch],
    in_order: bool = False,
) -> Input:
    try:
        if isinstance(data, str):
            found = sources.from_path(spark, data, roles, options, in_order)
        else:
            found = [sources.from_frame(data, roles, options, "the DataFrame")]
        read = [parts.from_frame(s.frame, partial(_batches, s.parse, convert)) for s in found]
        batches: RDD[Any] = parts.keep(
            spark.sparkContext.union(read or [spark.sparkContext.emptyRDD()])
        )
        tally = batches.map(_tally).fold(Tally(), Tally.__add__)
    except (Py4JJavaError, PySparkException) as error:
        if not isinstance(data, str):
            raise
        cause = root_cause(error)
        if any(sign in cause for sign in DAMAGE):
            raise InputError(
                f"{data} is damaged, cut short or not what its name says ({cause}). Export or "
                "copy it again."
            ) from error
        raise StorageError(f"Could not read {data}: {cause}. Check it and run again.") from error
    if tally.error is not None:
        batches.unpersist()
        if isinstance(tally.error, QuotedLineBreak):
            return _read(spark, data, roles, options, convert, in_order=True)
        raise tally.error
    return Input(batches, tally, [source.description for source in found])


def _batches(
    parse: Callable[[sources.Batches], Iterator[Raw]],
    convert: Callable[[Raw], Batch],
    batches: sources.Batches,
) -> Iterator[Batch | InputError]:
    """An error travels as a value: raised here, it would be retried and buried in a stack trace."""
    try:
        yield from map(convert, parse(batches))
    except InputError as error:
        yield error
        for _ in batches:  # Spark expects its input to be drained
            pass


def _tally(batch: Batch | InputError) -> Tally:
    if isinstance(batch, InputError):
        return Tally(error=batch)
    rows, seen = batch.rows, dict(batch.seen)
    counts = batch.counts + Counter(usable=rows.num_rows)
    if "rid" in rows.column_names:
        counts["originals"] = rows["rid"].null_count
    if batch.rejected.num_rows:
        first = batch.rejected.slice(0, 1).to_pylist()[0]
        seen["malformed"] = f"{first['reason']}: {first['text'][:120]}"
    return Tally(counts, seen)


def _accepted(found: Input, options: ReadOptions, what: str) -> Input:
    counts = found.tally.counts
    bad, rows = counts["malformed"], counts["rows"]
    # One cut-off line is normal in a stream, however short the file.
    forgiven = bad == 1 and rows > 1 and options.max_malformed > 0
    example = found.tally.seen.get("malformed")
    if bad > options.max_malformed * rows and not forgiven:
        raise InputError(
            f"{bad:,} of the {what}'s {rows:,} rows are malformed, such as ({example}). Check "
            f"--format and --columns, or allow more than {options.max_malformed:.0%} with "
            "--max-malformed."
        )
    if bad:
        log.warning(f"{bad:,} of the {what}'s {rows:,} rows left out as malformed ({example})")
    return found
