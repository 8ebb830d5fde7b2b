"""One pass over the input: canonical rows, their counts, and the verdict on the whole."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError, StorageError, root_cause, worker_errors
from cem_spark.progress import log
from cem_spark.reading import canonical, columns, reposts, sources, times
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.delimited import QuotedLineBreak
from cem_spark.reading.origin import Origin, find
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep, release

# What a batch counted, or an example of what it saw. The names are few.
NOTES = pa.schema([("name", pa.string()), ("count", pa.int64()), ("example", pa.string())])
# What decoders say of bad bytes. Anything else may be the cluster's fault, and pass on a retry.
DAMAGE = re.compile(
    r"Unexpected end of (input stream|ZLIB)|unexpected end of stream|ZipException|not a gzip"
    r"|incorrect (header|data|length) check|invalid (stored block|distance|block type|code|literal)"
    r"|stored gzip|crc error|BZip2|is not a Parquet file|corrupted file|ParquetDecodingException"
    r"|can not read class|Required field .* was not found|don't know what type|Malformed ORC"
    r"|FileFormatException|InvalidProtocolBuffer|TextParsingException|Too many bytes before"
    r"|CANNOT_MERGE|FAILED_TO_UNCOMPRESS|PARQUET_TYPE_|UNABLE_TO_INFER_SCHEMA"
)
Data = str | Origin | DataFrame


@dataclass
class Input:
    parsed: DataFrame  # cached: the rows, the rejected rows and the notes
    counts: Counter[str]
    seen: dict[str, str]
    description: list[dict[str, Any]]

    @property
    def rows(self) -> DataFrame:
        return frames.output(self.parsed, "usable")

    @property
    def rejected(self) -> DataFrame:
        return frames.output(self.parsed, "rejected")


def read_rows(spark: SparkSession, data: Data, options: ReadOptions) -> Input:
    reader = times.TimeReader(options.time_unit, options.date_order)
    while True:
        found = _read(spark, data, columns.TRACE, options, partial(reposts.trace_batch, reader))
        name = next((d["columns"].get("t", "t") for d in found.description), "t")
        settled = times.settle(reader, found.seen, name)
        if settled == reader:
            return _accepted(found, options, "trace")
        release(found.parsed)
        reader = settled


def read_edges(spark: SparkSession, data: Data, options: ReadOptions) -> Input:
    return _accepted(
        _read(spark, data, columns.GRAPH, options, canonical.edge_batch), options, "graph"
    )


def read_users(spark: SparkSession, data: Data, options: ReadOptions) -> Input:
    return _accepted(
        _read(spark, data, columns.USERS, options, canonical.user_batch), options, "list"
    )


def _read(
    spark: SparkSession,
    data: Data,
    roles: columns.Roles,
    options: ReadOptions,
    convert: Callable[[Raw], Batch],
    in_order: bool = False,
) -> Input:
    usable = {"pid": canonical.ROWS, "src": canonical.EDGES, "uid": canonical.USERS}[
        next(iter(roles.needed))
    ]
    schema = frames.several(usable=usable, rejected=canonical.REJECTED, notes=NOTES)
    if isinstance(data, str):
        data = find(spark, data)
    try:
        with worker_errors(), ExitStack() as settings:
            if isinstance(data, Origin):
                found = sources.from_origin(spark, data, roles, options, in_order, settings)
            else:
                found = [sources.from_frame(data, roles, options, "the DataFrame")]
            read = [
                frames.map_arrow(s.frame, partial(_parse, s.parse, convert, schema), schema)
                for s in found
            ] or [frames.map_arrow(spark.range(0), lambda batches: [], schema)]
            parsed = keep(reduce(lambda a, b: a.union(b), read), "rows")
            grouped = frames.output(parsed, "notes").groupBy("name")
            notes = grouped.agg(F.sum("count"), F.min("example")).collect()
    except (Py4JJavaError, PySparkException) as error:
        if not isinstance(data, Origin):
            raise
        cause = root_cause(error)
        if DAMAGE.search(cause):
            raise InputError(
                f"{data.name} is damaged, cut short or not what its name says ({cause}). Export "
                "or copy it again."
            ) from error
        raise StorageError(f"Could not read {data.name}: {cause}. Run again.") from error
    seen = {name: example for name, _, example in notes if example is not None}
    if QuotedLineBreak.__name__ in seen:
        release(parsed)
        return _read(spark, data, roles, options, convert, in_order=True)
    if InputError.__name__ in seen:
        raise InputError(seen[InputError.__name__])
    counts = Counter({name: count for name, count, _ in notes if count})
    return Input(parsed, counts, seen, [source.description for source in found])


def _parse(
    parse: Callable[[frames.Batches], Iterator[Raw]],
    convert: Callable[[Raw], Batch],
    schema: pa.Schema,
    batches: frames.Batches,
) -> Iterator[pa.Table]:
    """Bad input becomes a note: raised here, it would be retried and logged with a stack trace."""
    try:
        for batch in map(convert, parse(batches)):
            rows, rejected, seen = batch.rows, batch.rejected, dict(batch.seen)
            counts = batch.counts + Counter(usable=rows.num_rows)
            if "rid" in rows.column_names:
                counts["originals"] = rows["rid"].null_count
            for first in rejected.slice(0, 1).to_pylist():
                seen["malformed"] = f"{first['reason']}: {first['text'][:120]}"
            notes = _notes(counts, seen)
            yield from frames.as_several(schema, usable=rows, rejected=rejected, notes=notes)
    except InputError as error:
        message = canonical.printable(str(error))
        yield from frames.as_several(schema, notes=_notes({}, {type(error).__name__: message}))
        for _ in batches:  # Spark expects its input to be drained
            pass


def _notes(counts: dict[str, int], seen: dict[str, str]) -> pa.Table:
    names = [*{*counts, *seen}]
    return pa.table([names, [*map(counts.get, names)], [*map(seen.get, names)]], schema=NOTES)


def _accepted(found: Input, options: ReadOptions, what: str) -> Input:
    counts = found.counts
    bad, rows = counts["malformed"], counts["rows"]
    # One cut-off line is normal in a stream, however short the file.
    forgiven = bad == 1 and rows > 1 and options.max_malformed > 0
    example = found.seen.get("malformed")
    if bad > options.max_malformed * rows and not forgiven:
        raise InputError(
            f"{bad:,} of the {what}'s {rows:,} rows are malformed, such as ({example}). Check "
            f"--format and --columns, or allow more than {options.max_malformed:.0%} with "
            "--max-malformed."
        )
    if bad:
        log.warning(f"{bad:,} of the {what}'s {rows:,} rows left out as malformed ({example})")
    return found
