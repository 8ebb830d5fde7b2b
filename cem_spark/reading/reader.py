"""One pass over the input: canonical rows, their counts, and the verdict on the whole."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.arrays import numbers
from cem_spark.errors import InputError, StorageError, root_cause, worker_errors
from cem_spark.progress import log
from cem_spark.reading import canonical, columns, reposts, sources, times
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.delimited import QuotedLineBreak
from cem_spark.reading.origin import Origin, find
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames, unions
from cem_spark.spark.store import Store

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


@dataclass(frozen=True)
class Reading:
    """One kind of input: its columns' roles, and the rows that it becomes."""

    what: str  # as messages call it
    roles: columns.Roles
    schema: pa.Schema
    convert: Callable[[Raw], Batch]


@dataclass(frozen=True)
class ReadCounts:
    rows: int  # records of the input
    usable: int  # rows that came of them, recovered originals included
    originals: int
    recovered: int
    naming_authors: int  # reposts that name the reposted post's user
    not_a_post: int
    reposts_as_originals: int
    malformed: dict[str, int]  # by reason


@dataclass(frozen=True)
class Input:
    parsed: DataFrame  # staged: the rows, the rejected rows and the notes
    counts: ReadCounts
    seen: dict[str, str]
    description: list[dict[str, Any]]

    @property
    def rows(self) -> DataFrame:
        return unions.select_tag(self.parsed, "usable")

    @property
    def rejected(self) -> DataFrame:
        return unions.select_tag(self.parsed, "rejected")


def read_rows(spark: SparkSession, data: Data, options: ReadOptions, store: Store) -> Input:
    """The input is read again if only the whole column shows how its times are spelled."""
    reader = times.TimeReader(options.time_unit, options.date_order)
    while True:
        trace = Reading(
            "trace", columns.TRACE, canonical.ROWS, partial(reposts.trace_batch, reader)
        )
        found = _read(spark, data, trace, options, store)
        name = next((d["columns"].get("t", "t") for d in found.description), "t")
        settled = times.settle(reader, found.seen, name)
        if settled == reader:
            return _accepted(found, options, trace.what)
        store.release(found.parsed)
        reader = settled


def read_edges(spark: SparkSession, data: Data, options: ReadOptions, store: Store) -> Input:
    graph = Reading("graph", columns.GRAPH, canonical.EDGES, canonical.edge_batch)
    return _accepted(_read(spark, data, graph, options, store), options, graph.what)


def read_users(spark: SparkSession, data: Data, options: ReadOptions, store: Store) -> Input:
    users = Reading("list", columns.USERS, canonical.USERS, canonical.user_batch)
    return _accepted(_read(spark, data, users, options, store), options, users.what)


def _read(
    spark: SparkSession,
    data: Data,
    reading: Reading,
    options: ReadOptions,
    store: Store,
    in_order: bool = False,
) -> Input:
    schema = unions.tagged_union(usable=reading.schema, rejected=canonical.REJECTED, notes=NOTES)
    if isinstance(data, str):
        data = find(spark, data)
    with _input_errors(data), ExitStack() as settings:
        if isinstance(data, Origin):
            found = sources.from_origin(spark, data, reading.roles, options, in_order, settings)
        else:
            found = [sources.from_frame(data, reading.roles, options, "the DataFrame")]
        parsed = frames.empty(spark, schema)
        for source in found:
            kernel = partial(_parse, source.parse, reading.convert, schema)
            parsed = parsed.union(frames.map_arrow(source.frame, kernel, schema))
        parsed = store.stage(parsed, reading.what)
    grouped = unions.select_tag(parsed, "notes").groupBy("name")
    notes = grouped.agg(F.sum("count"), F.min("example")).collect()
    seen = {name: example for name, _, example in notes if example is not None}
    if QuotedLineBreak.__name__ in seen:
        store.release(parsed)
        return _read(spark, data, reading, options, store, in_order=True)
    if InputError.__name__ in seen:
        raise InputError(seen[InputError.__name__])
    total = Counter({name: count for name, count, _ in notes if count})
    counts = ReadCounts(
        rows=total["rows"],
        usable=total["usable"],
        originals=total["originals"],
        recovered=total["recovered"],
        naming_authors=total["naming_authors"],
        not_a_post=total["not_a_post"],
        reposts_as_originals=total["reposts_as_originals"],
        malformed={reason: total[reason] for reason in canonical.MALFORMED if total[reason]},
    )
    return Input(parsed, counts, seen, [source.description for source in found])


@contextmanager
def _input_errors(data: Origin | DataFrame) -> Iterator[None]:
    """Tell damaged files from a failure that a retry may not meet."""
    try:
        with worker_errors():
            yield
    except (Py4JJavaError, PySparkException, StorageError) as error:
        if not isinstance(data, Origin):
            raise
        # Staging reads and writes in one job, so a failed write may have been a failed read.
        staging = isinstance(error, StorageError)
        cause = root_cause(error.__cause__ or error) if staging else root_cause(error)
        if DAMAGE.search(cause):
            raise InputError(
                f"{data.name} is damaged, cut short or not what its name says ({cause}). Export "
                "or copy it again."
            ) from error
        if staging:
            raise
        raise StorageError(f"Could not read {data.name}: {cause}. Run again.") from error


def _parse(
    parse: Callable[[frames.Batches], Iterator[Raw]],
    convert: Callable[[Raw], Batch],
    schema: pa.Schema,
    batches: frames.Batches,
) -> Iterator[pa.Table]:
    """Bad input becomes a note: raised here, it would be retried and logged with a stack trace."""
    try:
        for batch in map(convert, parse(batches)):
            notes = _notes(_counted(batch), _examples(batch))
            yield from unions.tagged_rows(
                schema, usable=batch.rows, rejected=batch.rejected, notes=notes
            )
    except InputError as error:
        message = canonical.printable(str(error))
        yield from unions.tagged_rows(schema, notes=_notes({}, {type(error).__name__: message}))
        for _ in batches:  # Spark expects its input to be drained
            pass


def _counted(batch: Batch) -> dict[str, int]:
    rows, of_posts = batch.rows, {}
    if rows.schema == canonical.ROWS:
        of_posts = {
            "originals": rows["rid"].null_count,
            "recovered": int(numbers(rows["recovered"]).sum()),
            "naming_authors": len(rows) - rows["author"].null_count,
        }
    return {
        "rows": batch.records,
        "usable": len(rows),
        **of_posts,
        "not_a_post": batch.not_a_post,
        "reposts_as_originals": batch.reposts_as_originals,
        **Counter(batch.rejected["reason"].to_pylist()),
    }


def _examples(batch: Batch) -> dict[str, str]:
    if not len(batch.rejected):
        return batch.seen
    (first,) = batch.rejected.slice(0, 1).to_pylist()
    return {**batch.seen, "malformed": f"{first['reason']}: {first['text'][:120]}"}


def _notes(counts: dict[str, int], seen: dict[str, str]) -> pa.Table:
    names = [*{*counts, *seen}]
    return pa.table([names, [*map(counts.get, names)], [*map(seen.get, names)]], schema=NOTES)


def _accepted(found: Input, options: ReadOptions, what: str) -> Input:
    bad, rows = sum(found.counts.malformed.values()), found.counts.rows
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
