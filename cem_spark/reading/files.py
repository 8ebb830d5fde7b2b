"""Which files, members of archives and sheets are read together, and which are left out."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from pyspark.sql import SparkSession

from cem_spark.errors import InputError
from cem_spark.reading import archives, columns, delimited, platforms, text, workbooks
from cem_spark.reading.detect import Kind, NotFollows, detect
from cem_spark.reading.platforms import twitter, x_archive
from cem_spark.settings import ReadOptions
from cem_spark.spark.listing import path_of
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
) -> dict[tuple[Kind, bool], list[Any]]:
    """By their kind, and by whether they must be unpacked. The others are added to `left_out`."""
    kinds = defaultdict(list)
    found = detect_all(entries(spark, files, roles, left_out), roles, options, left_out)
    usual = next((kind.names["rid"] for _, kind in found if _keeps_its_rid(kind)), None)
    for entry, kind in found:
        if kind.renamed_rid and usual:
            raise columns.renaming(entry.name, usual, kind.renamed_rid)
        kinds[kind, isinstance(entry, archives.Member)].append(entry)
    return kinds


def _keeps_its_rid(kind: Kind) -> bool:
    return "rid" in kind.names and not kind.renamed_rid


def entries(
    spark: SparkSession, files: list[Readable], roles: columns.Roles, left_out: LeftOut
) -> list[Any]:
    """The files, with archives and workbooks opened, and without a collector's other files."""
    for file in files:
        if file.name.startswith((".", "_")):
            raise InputError(f"Spark skips names that start with . or _, so rename {file.name}.")
    packed = [file.uri for file in files if file.name.lower().endswith(archives.ENDINGS)]
    members = archives.members(spark, packed, text.HEAD)
    found = [entry for file in files for entry in members.get(file.uri, [file])]
    paths = list(map(path_of_entry, found)) if roles.of_trace else []
    if timelines := platforms.sidecars(paths, twitter.TIMELINES):
        left_out.warnings.append(
            f"The {len(timelines):,} files of user_timeline_tweets were left out, since they are "
            "not about the news. To read them, name that folder itself."
        )
    skipped = timelines | platforms.sidecars(paths, twitter.SIDECARS)
    return [entry for entry in found if path_of_entry(entry) not in skipped]


def detect_all(
    given: list[Any], roles: columns.Roles, options: ReadOptions, left_out: LeftOut
) -> list[tuple[Any, Kind]]:
    found, given = _x_archives(given, left_out) if roles.of_graph else ([], given)
    books, others = defaultdict(list), []
    of_series: dict[str, Kind] = {}  # which spares opening thousands of small files here
    for entry in given:
        series = re.search(f"/{twitter.ONE_A_TWEET}$", path_of_entry(entry))
        try:
            if isinstance(entry, archives.Member) and entry.is_sheet:
                books[entry.uri].append(entry)
            elif series and series[1] in of_series:
                found.append((entry, of_series[series[1]]))
            elif kind := _detect(entry, roles, options):
                found.append((entry, kind))
                if series and kind.format == "twitter-v1":
                    of_series[series[1]] = kind
            else:
                left_out.empty_files.append(path_of_entry(entry))
        except NotFollows as error:
            others.append(error)
    for sheets in books.values():
        found += _sheets(sheets, roles, options, left_out)
    if others and not found:
        raise others[0]
    if others:
        left_out.warnings.append(f"{len(others):,} files were left out. {others[0]}")
    return found


def _x_archives(given: list[Any], left_out: LeftOut) -> tuple[list[tuple[Any, Kind]], list[Any]]:
    """Their follow lists, and the files that belong to no such archive."""
    by_zip: dict[str, dict[str, Any]] = defaultdict(dict)  # two zips may hold the same paths
    for entry in given:
        is_member = isinstance(entry, archives.Member)
        by_zip[entry.uri if is_member else ""][path_of(path_of_entry(entry))] = entry
    found, others = [], []
    for by_path in by_zip.values():
        lists = list(filter(x_archive.is_list, by_path))
        heads = {path: entry.head for path, entry in by_path.items()}
        owners = tuple((path, x_archive.owner_of(path, heads)) for path in lists)
        kind = Kind(x_archive.NAME, document=True, lists=True, owners=owners)
        found += [(by_path[path], kind) for path in lists]
        folders = tuple(x_archive.folder_of(path) + "/" for path in lists)
        others += [entry for path, entry in by_path.items() if not path.startswith(folders)]
    if unread := len(given) - len(found) - len(others):
        left_out.warnings.append(f"{unread:,} other files of X archives were left out.")
    return found, others


def path_of_entry(entry: Any) -> str:
    is_member = isinstance(entry, archives.Member)
    return archives.member_path(entry.uri, entry.path) if is_member else str(entry.uri)


def _detect(entry: Any, roles: columns.Roles, options: ReadOptions) -> Kind | None:
    if entry.name.endswith(".parquet") and options.format is None:
        return Kind("parquet")  # spares a large table one read per file
    try:
        return detect(entry.head, path_of_entry(entry), roles, options)
    except columns.MissingColumn as error:
        error.file = path_of_entry(entry)
        raise


def _sheets(
    sheets: list[archives.Member], roles: columns.Roles, options: ReadOptions, left_out: LeftOut
) -> list[tuple[archives.Member, Kind]]:
    """The visible ones whose header has the columns; failing that, the first with any rows."""
    outcomes: list[tuple[archives.Member, Kind | InputError]] = []
    for sheet in sheets:
        try:
            if (detected := _detect(sheet, roles, options)) is not None:
                outcomes.append((sheet, detected))
        except InputError as error:
            outcomes.append((sheet, error))
    visible = [(sheet, found) for sheet, found in outcomes if not sheet.is_hidden_sheet]
    readable = [(sheet, found) for sheet, found in visible if isinstance(found, Kind)]
    chosen = [pair for pair in readable if pair[1].layout and pair[1].layout.header]
    others = [sheet for sheet, _ in outcomes if all(sheet is not own for own, _ in chosen)]
    if not chosen and visible and isinstance(first := visible[0][1], InputError):
        hidden = "".join(f" {_about_skipped(sheet)}" for sheet in others if sheet.is_hidden_sheet)
        first.args = (f"{visible[0][0].key[0]}: the sheet {first}{hidden}",)
        raise first
    if not chosen and readable:
        chosen = readable[:1]
        others = [sheet for sheet in others if sheet is not chosen[0][0]]
    for sheet, (headed, kind) in product(others, chosen):
        if not sheet.is_hidden_sheet and _goes_on_with(sheet, kind):
            raise InputError(
                f"The sheet {sheet.path!r} of {sheet.key[0]} has rows like those of "
                f"{headed.path!r}, and no header. Give both the same header, or hide it if it is "
                "no part of the data."
            )
    left_out.warnings += map(_about_skipped, others)
    return chosen


def _goes_on_with(sheet: archives.Member, kind: Kind) -> bool:
    lines = text.decode(sheet.first, "utf-8").splitlines()[:3]
    layout = kind.layout
    return layout is not None and any(delimited.is_row(line, layout) for line in lines)


def _about_skipped(sheet: archives.Member) -> str:
    cause, cure = "no header there names the columns", "give it that header"
    if sheet.is_hidden_sheet:
        cause, cure = "it is hidden", "unhide it"
    title = sheet.path.removesuffix(workbooks.HIDDEN)
    return (
        f"The {sheet.count_lines():,} rows of the sheet {title!r} of {sheet.key[0]} were left out, "
        f"as {cause}. If they belong to the data, {cure}."
    )
