"""Which files, members of archives and sheets are read together, and which are left out."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import SparkSession

from cem_spark.errors import InputError
from cem_spark.reading import archives, columns, platforms, text, workbooks
from cem_spark.reading.detect import Detected, Kind, NotFollows, detect
from cem_spark.settings import ReadOptions
from cem_spark.spark.storage import Readable


@dataclass
class LeftOut:
    """What is in the input, and gave no rows."""

    empty_files: list[str] = field(default_factory=list)  # their paths
    warnings: list[str] = field(default_factory=list)


def by_kind(
    spark: SparkSession,
    files: list[Readable],
    roles: columns.Roles,
    options: ReadOptions,
    left_out: LeftOut,
) -> dict[tuple[Kind, bool], list[tuple[Any, Detected]]]:
    """By their kind, and by whether they must be unpacked. The others are added to `left_out`."""
    entries: list[Any] = []
    found: list[tuple[Any, Detected]] = []
    for file in files:
        if file.name.startswith((".", "_")):
            raise InputError(f"Spark skips names that start with . or _, so rename {file.name}.")
    packed = [file.uri for file in files if file.name.lower().endswith(archives.ENDINGS)]
    members = archives.members(spark, packed, text.HEAD)
    for file in files:
        if file.name.lower().endswith(workbooks.ENDINGS):
            found += _sheets(members[file.uri], roles, options, left_out)
        elif file.uri in members:
            entries += members[file.uri]
        else:
            entries.append(file)
    sidecars, others = platforms.sidecars([entry.name for entry in entries]), []
    for entry in (entry for entry in entries if entry.name not in sidecars):
        try:
            if detected := _detect(entry, roles, options):
                found.append((entry, detected))
            else:
                left_out.empty_files.append(_path(entry))
        except NotFollows as error:
            others.append(error)
    if others and not found:
        raise others[0]
    if others:
        left_out.warnings.append(f"{len(others):,} files were left out. {others[0]}")
    kinds = defaultdict(list)
    for entry, detected in found:
        kinds[detected.kind, isinstance(entry, archives.Member)].append((entry, detected))
    return kinds


def _path(entry: Any) -> str:
    is_member = isinstance(entry, archives.Member)
    return archives.member_path(entry.uri, entry.path) if is_member else entry.uri


def _detect(entry: Any, roles: columns.Roles, options: ReadOptions) -> Detected | None:
    if entry.name.endswith(".parquet") and options.format is None:
        return Detected(Kind("parquet"))  # spares a large table one read per file
    return detect(entry.head, _path(entry), roles, options)


def _sheets(
    sheets: list[archives.Member], roles: columns.Roles, options: ReadOptions, left_out: LeftOut
) -> list[tuple[archives.Member, Detected]]:
    """The visible ones whose header has the columns; failing that, the first with any rows."""
    outcomes: list[tuple[archives.Member, Detected | InputError]] = []
    for sheet in sheets:
        try:
            if (detected := _detect(sheet, roles, options)) is not None:
                outcomes.append((sheet, detected))
        except InputError as error:
            outcomes.append((sheet, error))
    visible = [(sheet, found) for sheet, found in outcomes if not sheet.is_hidden_sheet]
    readable = [(sheet, found) for sheet, found in visible if isinstance(found, Detected)]
    chosen = [pair for pair in readable if pair[1].kind.layout and pair[1].kind.layout.header]
    others = [sheet for sheet, _ in outcomes if all(sheet is not own for own, _ in chosen)]
    if not chosen and visible and isinstance(first := visible[0][1], InputError):
        hidden = "".join(f" {_about_skipped(sheet)}" for sheet in others if sheet.is_hidden_sheet)
        raise InputError(f"{visible[0][0].key[0]}: the sheet {first}{hidden}") from first
    if not chosen and readable:
        chosen = readable[:1]
        others = [sheet for sheet in others if sheet is not chosen[0][0]]
    left_out.warnings += map(_about_skipped, others)
    return chosen


def _about_skipped(sheet: archives.Member) -> str:
    cause, cure = "no header there names the columns", "give it that header"
    if sheet.is_hidden_sheet:
        cause, cure = "it is hidden", "unhide it"
    title = sheet.path.removesuffix(workbooks.HIDDEN)
    return (
        f"The {sheet.count_lines():,} rows of the sheet {title!r} of {sheet.key[0]} were left out, "
        f"as {cause}. If they belong to the data, {cure}."
    )
