"""One pass over the input: canonical rows, their counts, and the verdict on the whole."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, StorageError, full_text, root_cause, worker_errors
from cem_spark.progress import log
from cem_spark.reading import canonical, columns, kinds, paths, query, sources
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.delimited import QuotedLineBreak
from cem_spark.reading.detect import SPARSE
from cem_spark.reading.files import LeftOut
from cem_spark.reading.origin import Origin, find
from cem_spark.reading.parsing import KIND, NOTES, OUTSIDE, VALUE_OF, Notes, parse
from cem_spark.reading.profile_values import PROFILES
from cem_spark.reading.sources import Source
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames, unions
from cem_spark.spark.workspace import Workspace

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


class TooMalformed(InputError):
    """Too many rows are malformed. Advice may know a better cure than the usual one."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause} {cure}")
        self.cause = cause


@dataclass(frozen=True)
class Reading:
    """One kind of input: its columns' roles, and the rows that it becomes."""

    what: str  # as messages call it
    roles: columns.Roles
    schema: pa.Schema
    convert: Callable[[Raw], Batch]
    withhold: bool = False  # messages show none of its values


@dataclass(frozen=True)
class ReadCounts:
    rows: int  # records of the input
    usable: int  # rows that came of them, recovered originals included
    originals: int
    recovered: int
    naming_authors: int  # reposts that name the reposted post's user
    not_a_post: int
    reposts_as_originals: int
    replayed: int
    vias: int  # reposts that name what they came through
    via_users: int  # and whom
    profiles: int
    marks: int  # rows that are facts about follow lists, and no edges
    empty_lists: int  # those of them that are a table's rows with a blank src
    malformed: dict[str, int]  # by reason
    outside: dict[str, int]  # as in `Batch`, like the next two
    undated: int
    kinds: dict[str, int]


@dataclass(frozen=True)
class Input:
    parsed: DataFrame  # a checkpoint: the rows, the rejected rows and the notes
    counts: ReadCounts
    seen: dict[str, str]
    sources: list[Source]
    left_out: LeftOut

    @property
    def description(self) -> list[dict[str, Any]]:
        return [source.description for source in self.sources]

    def has_format(self, *names: str) -> bool:
        return any(source["format"] in names for source in self.description)

    @property
    def is_table(self) -> bool:
        """Whether columns were chosen for its roles, as they are not for a platform's records."""
        return all(source["columns"] for source in self.description)

    @property
    def roles(self) -> str:
        """Which column got which role, each with one of its values."""
        return _roles(self.sources, self.seen)

    @property
    def rows(self) -> DataFrame:
        return unions.select_tag(self.parsed, "usable")

    @property
    def profiles(self) -> DataFrame:
        return unions.select_tag(self.parsed, "profiles")

    @property
    def rejected(self) -> DataFrame:
        return unions.select_tag(self.parsed, "rejected")


def read(
    spark: SparkSession, data: Data, reading: Reading, options: ReadOptions, workspace: Workspace
) -> Input:
    return accepted(read_once(spark, data, reading, options, workspace), reading, options)


def read_users(
    spark: SparkSession, data: Data, options: ReadOptions, workspace: Workspace, withhold: bool
) -> Input:
    users = Reading("list", columns.USERS, canonical.USERS, canonical.user_batch, withhold)
    return read(spark, data, users, options, workspace)


def read_profiles(
    spark: SparkSession, data: Data, options: ReadOptions, workspace: Workspace, withhold: bool
) -> Input:
    users = Reading("list", columns.PROFILES, canonical.USERS, canonical.profile_batch, withhold)
    found = read(spark, data, users, options, workspace)
    if not found.counts.profiles:
        raise InputError(
            f"it has no counts and no names. {_taken(found.sources, found.seen)} Head its columns "
            "uid, and any of followers, following and name."
        )
    return found


def read_once(
    spark: SparkSession,
    data: Data,
    reading: Reading,
    options: ReadOptions,
    workspace: Workspace,
    in_order: bool = False,
) -> Input:
    """Without the verdict on its malformed rows."""
    schema = unions.tagged_union(
        usable=reading.schema, rejected=canonical.REJECTED, notes=NOTES, profiles=PROFILES
    )
    if isinstance(data, str):
        data = find(spark, data)
    given = columns.chosen(options.columns, reading.roles)
    with input_errors(data), _query_errors(options, reading.withhold), ExitStack() as settings:
        if options.sql is not None:
            result = query.queried(spark, data, options, settings)
            found, left_out = result.sources(reading.roles, options), result.left_out
        elif isinstance(data, Origin):
            found, left_out = sources.from_origin(
                spark, data, reading.roles, options, in_order, settings
            )
        else:
            found = [sources.from_frame(data, reading.roles, options, "the DataFrame")]
            left_out = sources.skipped_by_session(data)
        parts = []
        for source in found:
            format_ = source.description["format"]
            kernel = partial(parse, source.parse, format_, given, reading.convert, schema)
            parts.append(frames.map_arrow(source.frame, kernel, schema))
        parsed = reduce(lambda a, b: a.union(b), parts or [frames.empty(spark, schema)])
        parsed = workspace.checkpoint(parsed, reading.what)
    notes = Notes.of(parsed)
    total, seen = notes.counts, notes.withheld() if reading.withhold else notes.seen
    if QuotedLineBreak.__name__ in seen:
        return read_once(spark, data, reading, options, workspace, in_order=True)
    if InputError.__name__ in seen:
        raise InputError(f"{seen[InputError.__name__]} {_taken(found, seen)}".strip())
    found = [_with_suffixes(source, given) for source in found]
    for role in SPARSE:
        if role in given and total["rows"] and not total[f"has {role}"]:
            raise columns.MissingColumn(
                f"--columns names {given[role]!r}, which no record has. {_taken(found, seen)} "
                "Check its spelling. "
            )
    counts = ReadCounts(
        rows=total["rows"],
        usable=total["usable"],
        originals=total["originals"],
        recovered=total["recovered"],
        naming_authors=total["naming_authors"],
        not_a_post=total["not_a_post"],
        reposts_as_originals=total["reposts_as_originals"],
        replayed=total["replayed"],
        vias=total["vias"],
        via_users=total["via_users"],
        profiles=total["profiles"],
        marks=total["marks"],
        empty_lists=total["empty_lists"],
        malformed={reason: total[reason] for reason in canonical.MALFORMED if total[reason]},
        outside={k.removeprefix(OUTSIDE): n for k, n in total.items() if k.startswith(OUTSIDE)},
        undated=total["undated"],
        kinds={k.removeprefix(KIND): n for k, n in total.items() if k.startswith(KIND)},
    )
    return Input(parsed, counts, seen, found, left_out)


def _with_suffixes(source: Source, given: dict[str, str]) -> Source:
    names = source.description["columns"]
    whole = {
        role: name + paths.suffix_of(given.get(role, ""), name) for role, name in names.items()
    }
    return replace(source, description={**source.description, "columns": whole})


@contextmanager
def input_errors(data: Origin | DataFrame) -> Iterator[None]:
    """Tell damaged files from a failure that a retry may not meet."""
    try:
        with worker_errors():
            yield
    except (Py4JJavaError, PySparkException, StorageError) as error:
        if not isinstance(data, Origin):
            raise
        # One job reads and writes the checkpoint, so a failed write may have been a failed read.
        writing = isinstance(error, StorageError)
        cause = root_cause(error.__cause__ or error) if writing else root_cause(error)
        if DAMAGE.search(cause):
            raise InputError(
                f"{data.name} is damaged, cut short or not what its name says ({cause}). Export "
                "or copy it again."
            ) from error
        if writing:
            raise
        raise StorageError(f"Could not read {data.name}: {cause}. Run again.") from error


@contextmanager
def _query_errors(options: ReadOptions, withhold: bool) -> Iterator[None]:
    """SQL's class 22 is for a value that an expression cannot take, which no retry mends."""
    try:
        yield
    except (Py4JJavaError, PySparkException, StorageError) as error:
        text = full_text(error.__cause__ or error)
        found = re.search(r"(\[[A-Z_.]+\])(?:(?!\[[A-Z_.]+\]).)*SQLSTATE: 22", text)
        if options.sql is None or found is None:
            raise
        cause = found[1] if withhold else found[0].removesuffix("SQLSTATE: 22")[:400]
        raise InputError(f"--sql failed on a value: {cause}") from None


def _roles(found: list[Source], seen: dict[str, str]) -> str:
    names = found[0].description["columns"] if found else {}
    values = {
        name.removeprefix(VALUE_OF): v for name, v in seen.items() if name.startswith(VALUE_OF)
    }
    needed = {role: name for role, name in names.items() if role not in (*kinds.ROLES, "other_t")}
    return columns.shown(needed, values)


def _taken(found: list[Source], seen: dict[str, str]) -> str:
    roles = _roles(found, seen)
    return f"Taken: {roles}." if roles else ""


def _is_too_malformed(counts: ReadCounts, options: ReadOptions) -> bool:
    bad = sum(counts.malformed.values())
    # One cut-off line is normal in a stream, however short the file.
    forgiven = bad == 1 and counts.rows > 1 and options.max_malformed > 0
    return bad > options.max_malformed * counts.rows and not forgiven


def accepted(found: Input, reading: Reading, options: ReadOptions) -> Input:
    what, example = reading.what, found.seen.get("malformed")
    bad, rows = sum(found.counts.malformed.values()), found.counts.rows
    if _is_too_malformed(found.counts, options):
        raise TooMalformed(
            f"{bad:,} of the {what}'s {rows:,} rows are malformed, such as ({example}). "
            + _taken(found.sources, found.seen),
            _cure_for_malformed(reading, options),
        )
    if not reading.roles.of_trace:  # a trace's come with its other warnings
        for warning in found.left_out.warnings:
            log.warning(warning)
    if bad:
        log.warning(f"{bad:,} of the {what}'s {rows:,} rows left out as malformed ({example})")
    return found


def _cure_for_malformed(reading: Reading, options: ReadOptions) -> str:
    flags = (
        "--format and --columns" if reading.roles.of_trace else reading.roles.flag or "the header"
    )
    mend = ", mend the values with --sql" if reading.roles.of_trace else ""
    limit = f"{options.max_malformed:.0%}"
    return f"Check {flags}{mend}, or allow more than {limit} with --max-malformed."
