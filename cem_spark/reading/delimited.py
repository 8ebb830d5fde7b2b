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

    @property
    def names(self) -> dict[str, str]:
        return {role: self.header[i] if self.header else str(i + 1) for role, i in self.places}


def records(lines: Iterable[str], delimiter: str) -> Iterator[list[str] | str]:
    """Each record's trimmed cells, or the text of a line whose quotes are broken."""
    csv.field_size_limit(text.MAX_LINE)
    source, again = iter(lines), deque[str]()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while (line := again.popleft() if again else next(source, None)) is not None:
            taken.append(line)
            if delimiter == SPACES:
                line = line.strip().replace("\t", " ")
            elif '" ' in line:  # padding after a closing quote
                line = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line)
            yield line + "\n"

    while True:
        try:
            for cells in csv.reader(
                feed(), delimiter=delimiter, skipinitialspace=True, strict=True
            ):
                taken.clear()
                yield [cell.strip() for cell in cells]
            return
        except csv.Error:
            # Only the first line is lost: a stray quote must not swallow the rows after it.
            yield taken[0]
            again.extendleft(reversed(taken[1:]))
            taken.clear()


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
    """Cut any lines. Unless they are a whole file in order, no record may span two."""
    found = records(lines if in_order else _single(lines), layout.delimiter)
    while chunk := list(islice(found, CHUNK_ROWS)):
        yield _collect(chunk, layout)


def _single(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        if line.count('"') % 2:
            raise QuotedLineBreak("A quoted cell runs over several lines.")
        yield line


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
    for role, values in table.items():
        broken = values.filter(pc.match_substring(values, "\n"))
        if len(broken):
            raise InputError(
                f"Column {names[role]!r} has a line break inside {broken[0].as_py()[:80]!r}, so "
                "stray quotes may have joined several rows. Remove or double those quotes."
            )
    return Raw(pa.table(table), rejected, names=names, delimited=True)
