"""Excel workbooks, whose sheets are read as streams of CSV."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time
from functools import partial
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from cem_spark.errors import InputError
from cem_spark.reading.missing import UNCALCULATED

ENDINGS = (".xlsx", ".xlsm")
MAX_UNPACKED = 512 << 20  # one task parses it all, and holds its texts in memory
EXACT_BELOW = 10**15  # Excel keeps 15 digits
HIDDEN = " [hidden]"  # after a sheet's title, which cannot hold brackets itself
STRICT = b"purl.oclc.org/ooxml"  # in the namespaces of Strict Open XML


def sheets(source: IO[bytes], name: str) -> list[tuple[str, Callable[[], Any]]]:
    """Each sheet's title, and a way to open it."""
    with zipfile.ZipFile(source) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(
                f"{name} unpacks to over {MAX_UNPACKED >> 20} MB, the limit for a workbook. Save "
                "its sheet as CSV, with the ids as text."
            )
        parts = [part for part in archive.namelist() if part.endswith(".xml")]
        if any(STRICT in archive.read(part) for part in parts if "workbook" in part):
            raise InputError(
                f"{name} is a Strict Open XML workbook, which cannot be read. Save it as an "
                "ordinary Excel Workbook (.xlsx), or as CSV."
            )
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(part)) for part in parts)
    book = _load(source, name, results=True)
    # Only a second reading tells a formula without a result from an empty cell.
    formulas = _load(source, name, results=False) if has_formulas else None
    return [
        (
            sheet.title + ("" if sheet.sheet_state == "visible" else HIDDEN),
            partial(_as_csv, sheet, formulas and formulas[sheet.title]),
        )
        for sheet in book.worksheets
    ]


def _load(source: IO[bytes], name: str, results: bool) -> Any:
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            return openpyxl.load_workbook(source, read_only=True, data_only=results)
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{name} has styles or settings that the workbook reader refuses ({error}). Its cells "
            "may be sound: open it in a spreadsheet program and save it again, or save it as CSV."
        ) from None
    except (KeyError, OSError, ValueError, ParseError) as error:
        raise zipfile.BadZipFile(error) from error


def _as_csv(sheet: Any, formulas: Any) -> IO[bytes]:
    return io.BufferedReader(_Stream(_lines(sheet, formulas)))


def _rows(sheet: Any, formulas: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state too few rows
    if formulas is None:
        yield from (list(map(_text, row)) for row in sheet.iter_rows(values_only=True))
        return
    formulas.reset_dimensions()
    for results, typed in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield list(map(_result, results, typed))


def _result(cell: Any, typed: Any) -> str:
    gave_empty_text = cell.data_type == "str"
    unsaved = typed.data_type == "f" and cell.value is None and not gave_empty_text
    return UNCALCULATED if unsaved else _text(cell.value)


def _lines(sheet: Any, formulas: Any) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # which outranks --encoding
    width = 0
    try:
        for cells in _rows(sheet, formulas):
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
