"""The lists of --exclude-users. A list is read in just one way, or it is refused.

No message here shows a value of a list, since each may name a person who asked to be erased.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import FloatType

from cem_spark.errors import InputError
from cem_spark.reading import columns, files, missing, pages, paths, records, text
from cem_spark.reading.frame_columns import columns_of
from cem_spark.reading.ids import ids
from cem_spark.reading.origin import find
from cem_spark.reading.platforms import plain
from cem_spark.reading.reader import input_errors
from cem_spark.reading.start import columnar_format, start_of
from cem_spark.settings import ReadOptions
from cem_spark.spark.storage import read_files

MOST_USERS, MOST_BYTES = 1_000_000, 128 << 20  # the driver and each task hold the list
SEPARATORS = ",;\t|\x01，；、"

# The names of the columns that can hold a user.
IDS = ("uid", "userid", "authorid", "accountid", "useridstr", "did", "用户id")
HANDLES = ("username", "screenname", "handle", "acct")
VAGUE = ("id", "idstr", "user", "author", "account", "dst")

ONE_A_LINE = "Write one id a line, under the header uid."
AS_JSON = 'If it is right as it is, write it as a JSON array, such as ["id 1", "id 2"].'
ROUNDED = (
    "it has ids that lost their last digits, in a spreadsheet or as floating-point numbers, so "
    "those users would stay in the result. Export the list again, with the ids as text."
)

Source = DataFrame | str | Collection[Any]  # a table, a path, or the ids themselves


@dataclass(frozen=True)
class UserList:
    users: list[list[str]]  # each one's id, or their id and their handle
    header: tuple[str, ...] = ()  # if its words could be users too
    names: tuple[str, ...] = ()  # of the columns that were taken
    is_typed: bool = False  # by hand perhaps, so that one cell may hold several ids


def read_user_lists(spark: SparkSession, source: Source, options: ReadOptions) -> list[UserList]:
    """One for each file or sheet of the source."""
    if isinstance(source, str):
        return list(_from_path(spark, source, options.for_lists(None)))
    if isinstance(source, list | tuple | set | frozenset):
        return [_from_values(list(source))]
    if not hasattr(source, "sparkSession"):
        raise InputError(
            f"it is a {type(source).__name__}. Give a path, a Spark DataFrame or a list of ids."
        )
    return [_from_frame(source)]


def _from_path(spark: SparkSession, path: str, options: ReadOptions) -> Iterator[UserList]:
    origin = find(spark, path)
    with input_errors(origin):
        if origin.table is not None:
            yield _from_frame(origin.table)
        for file in files.entries(spark, origin.files, columns.USERS, files.LeftOut()):
            if kind := columnar_format(file.head(text.HEAD), options):
                yield _from_frame(read_files(spark, kind, [file.uri]))
            elif start := start_of(file.head, file.name, options, MOST_BYTES):
                if not start.is_whole:
                    raise InputError(f"it has over {MOST_BYTES >> 20} MB. Keep only the ids.")
                content = start.text.strip("\ufeff \r\n")
                yield (_from_json if content.startswith(("[", "{")) else _from_text)(content)


def _from_frame(frame: Any) -> UserList:
    rows, nested = columns_of(frame, [])
    nested = [own for own in nested if not own.is_struct]
    taken = [nested[place] for place in _places([own.path for own in nested])]
    if any(isinstance(own.type, FloatType) for own in taken):  # which keeps only 7 digits
        raise InputError(ROUNDED)
    found = rows.select(*(own.value for own in taken)).take(MOST_USERS + 1)
    return _checked(found, [own.path for own in taken], is_typed=True)


def _from_json(content: str) -> UserList:
    try:
        values = list(records.values_in(content, "the list"))
    except ValueError:
        raise InputError(f"it starts like JSON, and is not whole JSON. {ONE_A_LINE}") from None
    if len(values) == 1 and isinstance(values[0], dict):
        inner = list(values[0].values())
        is_wrapper = len(inner) == 1 and isinstance(inner[0], list)  # {"users": [...]}
        values = inner[0] if is_wrapper else pages.table_in(values[0]) or values
    if not values or not all(isinstance(value, dict) for value in values):
        return _from_values(values)
    flat = [paths.flattened(record) for record in values]
    keys = list({key: None for record in flat for key in record})
    taken = [keys[place] for place in _places(keys)]
    return _checked([[record.get(key) for key in taken] for record in flat], taken)


def _from_values(values: list[Any]) -> UserList:
    return _checked([[value] for value in values], [])


def _from_text(content: str) -> UserList:
    """Lines with one cell are ids. The first line with more must be a header."""
    rows = _cells(content)
    wide = next((i for i, row in enumerate(rows) if sum(map(bool, row)) > 1), len(rows))
    single = [next(filter(None, row)) for row in rows[:wide]]
    if wide == len(rows):
        is_header = single and single[0][0] != "@" and _user_columns(single[:1])
        header = single[:1] if is_header else []
        found = [[cell] for cell in single if cell not in header]
        return _checked(found, header, header, is_typed=True)

    header, below = rows[wide], [row for row in rows[wide:] if row != rows[wide]]
    if not _user_columns(header):
        raise InputError(
            f"a line has several cells, and no header says which of them is the user. {ONE_A_LINE}"
        )
    width = max(place for place, name in enumerate(header, 1) if name)
    if any(any(row[width:]) for row in below):
        raise InputError(f"a line has more cells than its header. {ONE_A_LINE}")
    places = _places(header)
    found = [[row[place] if place < len(row) else "" for place in places] for row in below]
    above = [[cell] + [""] * (len(places) - 1) for cell in single]
    return _checked(above + found, [header[place] for place in places], header, is_typed=True)


def _cells(content: str) -> list[list[str]]:
    """The rows that hold anything, without comments."""
    content = re.sub(r"(?m)^\ufeff?(#\s.*|sep=.\r?)$", "", re.sub(r"\r\n?", "\n", content))
    first = re.search(f"[{SEPARATORS}]", content)
    separator = first[0] if first else ","
    try:
        read = csv.reader(
            io.StringIO(content), delimiter=separator, skipinitialspace=True, strict=True
        )
        rows = [[cell.strip().strip(SEPARATORS + "\ufeff") for cell in row] for row in read]
    except csv.Error:
        raise InputError(f"it has a stray quote. {ONE_A_LINE}") from None
    if any("\n" in cell for row in rows for cell in row):
        raise InputError(f"a quoted cell runs over several lines, and may hide ids. {ONE_A_LINE}")
    return [row for row in rows if any(row)]


def _user_columns(header: Sequence[str]) -> list[int]:
    """The places of all columns that spell the user. A plain name outranks a vague one."""

    def named(*names: str) -> list[int]:
        return [i for i, name in enumerate(header) if plain(name).removesuffix("s") in names]

    vague = [i for i in named(*VAGUE) if not (named("idstr") and i in named("id"))]
    handles = named(*HANDLES)
    if not handles and not named(*IDS, "user", "author", "account"):
        handles = named("name")
    return (named(*IDS) or vague) + handles


def _places(header: Sequence[str]) -> list[int]:
    places = [0] if len(header) == 1 else _user_columns(header)
    if not places:
        raise InputError("none of its columns is named as the user's. Call that one uid.")
    return places


def _checked(
    rows: Sequence[Sequence[Any]],
    names: Sequence[str],
    header: Sequence[str] = (),
    is_typed: bool = False,
) -> UserList:
    """The list in `rows`, which has the cells of the columns `names`. No row may be passed over."""
    if len(rows) > MOST_USERS:
        raise InputError(
            f"it lists over {MOST_USERS:,} users, which is the limit. Leave out those who are no "
            "longer in the input."
        )
    by_column = [_as_ids(cells) for cells in zip(*rows, strict=True)]
    users = [list(filter(None, cells)) for cells in zip(*by_column, strict=True)]
    if blank := sum(not cells for cells in users):
        raise InputError(f"{blank:,} of the {len(users):,} rows name no user. Mend or delete them.")
    numeric = {
        tuple(cells)
        for name, cells in zip(names, by_column, strict=False)
        if plain(name) not in HANDLES and any(cell.isdecimal() for cell in cells)
    }
    if len(numeric) > 1:
        raise InputError("two of its columns have numbers that may be users' ids. Keep only one.")
    several = f"^[\\d\\s{SEPARATORS}]*\\d[\\s{SEPARATORS}]+\\d+$"
    several += f"|[{SEPARATORS}]" * is_typed
    if any(re.search(several, cell) for cells in users for cell in cells):
        raise InputError(f"a cell seems to hold several ids. {ONE_A_LINE} {AS_JSON * is_typed}")
    plain_names = tuple(plain(name).removesuffix("s") for name in names)
    is_sure = set(plain_names) & {*IDS, *HANDLES}
    return UserList(users, () if is_sure else tuple(filter(None, header)), plain_names, is_typed)


def _as_ids(cells: Sequence[Any]) -> list[str]:
    """The values as text, which is empty where there is no id."""
    if not all(cell is None or isinstance(cell, str | Number) for cell in cells):
        raise InputError(f"it holds something other than ids, such as a nested list. {ONE_A_LINE}")
    texts = ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]
    if any(re.search("[\ud800-\udfff\ufffd]", text) for text in texts):
        raise InputError("it has text in another encoding. Save it as UTF-8, or pass --encoding.")
    try:
        spelled = ids(pa.chunked_array([texts], pa.string()), "uid")
    except InputError:
        raise InputError(ROUNDED) from None
    return list(missing.null_for(missing.NO_USER, spelled).fill_null("").to_pylist())
