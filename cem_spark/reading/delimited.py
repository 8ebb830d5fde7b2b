"""Delimited text: lines to cells."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.errors import InputError
from cem_spark.reading import text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.columns import LENIENT
from cem_spark.reading.sample import time_of
from cem_spark.reading.times import RECENT

SPACES = " "
CHUNK_ROWS = 100_000


class QuotedLineBreak(InputError):
    """A record runs over several lines, so its file must be read from start to end."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    places: tuple[tuple[str, int], ...]  # (role, position)
    header: tuple[str, ...] | None
    above: tuple[tuple[str, ...], ...]  # the title's and the header's rows, without empty cells
    backslashes: bool = False  # the likelier way in which a quote within quotes is escaped

    @property
    def names(self) -> dict[str, str]:
        return {role: self.header[i] if self.header else str(i + 1) for role, i in self.places}

    @property
    def checked(self) -> dict[str, int]:
        """The places of ids and times. For --sql, each column has its position for a role."""
        return {role: i for role, i in self.places if role not in LENIENT and not role.isdecimal()}


class _Lines:
    """Lines for `csv`, of which those of the last record can be read again."""

    def __init__(self, lines: Iterable[str], delimiter: str, in_order: bool) -> None:
        csv.field_size_limit(text.MAX_LINE)
        self.taken: list[str] = []
        self._source, self._again = iter(lines), deque[str]()
        self._delimiter, self._in_order, self._backslashes = delimiter, in_order, False
        self._reader = csv.reader(self, delimiter=delimiter, skipinitialspace=True, strict=True)

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if self.taken and not self._in_order:
            raise QuotedLineBreak("A quoted cell runs over several lines.")
        line = self._again.popleft() if self._again else next(self._source)
        self.taken.append(line)
        if self._backslashes:
            line = re.sub(r'\\[\\"]', lambda pair: '""' if pair[0] == '\\"' else pair[0], line)
        if self._delimiter == SPACES:
            line = line.strip().replace("\t", " ")
        elif '" ' in line:  # padding after a closing quote
            line = re.sub(f'" +(?={re.escape(self._delimiter)}|$)', '"', line)
        return line + "\n"

    def record(self, backslashes: bool = False) -> list[str] | None:
        """None if its quotes are broken. Spark escapes a quote with a backslash, not a quote."""
        self.taken, self._backslashes = [], backslashes
        try:
            return [cell.strip() for cell in next(self._reader)]
        except (csv.Error, StopIteration):
            return None

    def give_back(self, kept: int = 0) -> None:
        self._again.extendleft(reversed(self.taken[kept:]))


def records(
    lines: Iterable[str], delimiter: str, layout: Layout | None = None, in_order: bool = True
) -> Iterator[list[str] | str]:
    """Each record's trimmed cells, or the text of a line whose quotes are broken.

    Unless the lines are a whole file `in_order`, no record may span two.
    """
    source = _Lines(lines, delimiter, in_order)
    while True:
        cells = source.record(layout is not None and layout.backslashes)
        if not source.taken:
            return
        is_plain = len(source.taken) == 1 and (_fits(cells, layout) or '"' not in source.taken[0])
        yield cells if is_plain and cells is not None else _with_odd_quotes(source, layout)


def has_backslashes(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether fewer of a file's first records are broken if a backslash escapes a quote."""

    def broken(backslashes: bool) -> int:
        source, count = _Lines(lines, delimiter, in_order=True), 0
        while (cells := source.record(backslashes)) is not None or source.taken:
            count += cells is None or len(cells) != width
        return count

    return any('\\"' in line for line in lines) and broken(True) < broken(False)


def _fits(cells: list[str] | None, layout: Layout | None) -> bool:
    return cells is not None and (layout is None or len(cells) == layout.width)


def _with_odd_quotes(source: _Lines, layout: Layout | None) -> list[str] | str:
    """The last record again, in the first way of quoting that gives the table's width."""

    def again(backslashes: bool) -> list[str] | None:
        source.give_back()
        cells = source.record(backslashes)
        return None if layout and _has_stray_quotes(source.taken, layout) else cells

    likelier = layout is not None and layout.backslashes
    for backslashes in (likelier, not likelier):
        if _fits(cells := again(backslashes), layout):
            return cells or []
    line = source.taken[0]
    unquoted = layout and _unquoted(line, layout)
    if not unquoted and (cells := again(likelier)) is not None:
        return cells
    source.give_back(kept=1)  # a stray quote must not swallow the rows after it
    return unquoted or line


def _unquoted(line: str, layout: Layout) -> list[str] | None:
    """Its cells, if it is a row of a file that quotes nothing."""
    cells = line.split(None if layout.delimiter == SPACES else layout.delimiter)
    if len(cells) != layout.width or any('"' in cells[i] for i in layout.checked.values()):
        return None
    return [cell.strip() for cell in cells]


def _has_stray_quotes(lines: list[str], layout: Layout) -> bool:
    """Whether the lines of a quoted cell are rows themselves."""
    if len(lines) == 1:
        return False
    first, *others = (_kind_of_row(line, layout) for line in lines)
    # The last line of a true cell ends as a row does, so by itself it proves nothing.
    return (first is not None and first in others) or "dated" in others[:-1]


def is_row(line: str, layout: Layout) -> bool:
    return _kind_of_row(line, layout) is not None


def _kind_of_row(line: str, layout: Layout) -> str | None:
    """None unless it is a valid row. Prose may hold a number, but seldom a date, in t's place."""
    cells = _unquoted(line, layout)
    for backslashes in (False, True):
        if not _fits(cells, layout):
            cells = _Lines([line], layout.delimiter, True).record(backslashes)
    if cells is None or len(cells) != layout.width:
        return None
    if "t" not in layout.checked:
        return None if any(" " in cells[i] for i in layout.checked.values()) else "undated"
    time = time_of(cells[layout.checked["t"]])
    return None if time is None else "dated" if time in RECENT else "undated"


def filled(cells: Iterable[str]) -> tuple[str, ...]:
    return tuple(cell for cell in cells if cell)


def split_plain(lines: pa.Array, layout: Layout) -> Raw | None:
    """Cut valid UTF-8 without quotes in Arrow. None if the lines need `split_quoted`."""
    data = lines.buffers()[2]
    if data is None or b'"' in data.to_pybytes():
        return None
    try:
        texts = pc.utf8_ltrim(lines.cast(pa.string()), "\ufeff")
    except pa.ArrowInvalid:
        return None
    if layout.delimiter == SPACES:
        cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
    else:
        cells = pc.split_pattern(texts, layout.delimiter)
    regular = pc.equal(pc.list_value_length(cells), layout.width)
    cells = cells.filter(regular)
    table = pa.table(
        {role: pc.utf8_trim_whitespace(pc.list_element(cells, i)) for role, i in layout.places}
    )
    # Titles, headers and empty rows are few, so they take the careful path.
    words = pa.array(["", *(cell for row in layout.above for cell in row)])
    odd = pc.is_in(table[0], words)
    others = texts.filter(pc.invert(regular)).to_pylist()
    others += texts.filter(regular).filter(odd.combine_chunks()).to_pylist()
    raw = _collect(records(others, layout.delimiter), layout)
    raw.table = pa.concat_tables([table.filter(pc.invert(odd)), raw.table])
    return raw


def split_quoted(lines: Iterable[str], layout: Layout, in_order: bool) -> Iterator[Raw]:
    found = records(lines, layout.delimiter, layout, in_order)
    while chunk := list(islice(found, CHUNK_ROWS)):
        yield _collect(chunk, layout)


def _collect(found: Iterable[list[str] | str], layout: Layout) -> Raw:
    kept, rejected = [], []
    openings = {row[0] for row in layout.above}
    for cells in found:
        if isinstance(cells, str):
            rejected.append(("broken_quotes", cells))
            continue
        opening = next((cell for cell in cells if cell), None)
        if opening is None or (opening in openings and filled(cells) in layout.above):
            continue
        if len(cells) < layout.width or any(cells[layout.width :]):
            rejected.append(("wrong_cell_count", layout.delimiter.join(cells)))
        else:
            kept.append(cells)
    names = layout.names
    cells_of = {role: [cells[i] for cells in kept] for role, i in layout.places}
    for role in cells_of.keys() & LENIENT:
        cells_of[role] = list(map(text.mended, cells_of[role]))
    table = {role: text.column(values, names[role]) for role, values in cells_of.items()}
    for role in layout.checked:
        broken = table[role].filter(pc.match_substring(table[role], "\n"))
        if len(broken):
            raise InputError(
                f"Column {names[role]!r} has a line break inside {broken[0].as_py()[:80]!r}, so "
                "stray quotes may have joined several rows. Remove or double those quotes."
            )
    return Raw(pa.table(table), rejected, names=names, delimited=True)
