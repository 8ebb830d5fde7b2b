"""Excel workbooks, whose sheets are read as streams of CSV."""

import codecs
import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time
from functools import partial
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from cem_spark.errors import InputError

ENDINGS = (".xlsx", ".xlsm")
MAX_UNPACKED = 512 << 20  # one task parses it all, and holds its texts in memory
EXACT_BELOW = 10**15  # Excel keeps 15 digits


def sheets(source: IO[bytes], name: str) -> list[tuple[str, Callable[[], Any]]]:
    """Each visible sheet's title, and a way to open it."""
    import openpyxl  # slow to import

    with zipfile.ZipFile(source) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(
                f"{name} unpacks to over {MAX_UNPACKED >> 20} MB, the limit for a workbook. Save "
                "its sheet as CSV, with the ids as text."
            )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(source, read_only=True, data_only=True)
    except (KeyError, OSError, ValueError, ParseError) as error:
        raise zipfile.BadZipFile(error) from error
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [(sheet.title, partial(_as_csv, sheet)) for sheet in visible]


def _as_csv(sheet: Any) -> IO[bytes]:
    return io.BufferedReader(_Stream(_lines(sheet)))


def _lines(sheet: Any) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # which outranks --encoding
    sheet.reset_dimensions()  # some writers state too few rows
    width = 0
    try:
        for row in sheet.iter_rows(values_only=True):
            cells = [_text(value) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            width = max(width, len(cells))  # a row ends at its last filled cell
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(cells + [""] * (width - len(cells)))
            yield line.getvalue().encode()
    except ParseError as error:
        raise zipfile.BadZipFile(error) from error


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= EXACT_BELOW:  # spelled as what it is, so that as an id it is refused
            return f"{value:.15e}"
        return str(int(value)) if value == int(value) else repr(value)
    return " ".join(str(value).splitlines())


class _Stream(io.RawIOBase):
    """A file that is made only as far as it is read."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or next(self._pieces, b"")
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
