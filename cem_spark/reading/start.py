"""The start of a file, as text and as JSON records."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cem_spark.errors import InputError
from cem_spark.reading import platforms, records, text
from cem_spark.reading.platforms import nostr
from cem_spark.reading.platforms.base import Record
from cem_spark.settings import ReadOptions

COLUMNAR = {b"PAR1": "parquet", b"ORC": "orc"}
UNREADABLE = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. End its name in .zip or .xlsx",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "gzip data. End its name in .gz, once",
    b"BZh9": "bzip2 data. End its name in .bz2",
    b"\xfd7zXZ": "xz data. End its name in .xz, once",
    b"\x28\xb5\x2f\xfd": "zstd data. End its name in .zst, once",
    b"window.YTD.follow": "a follow list of an X archive. Pass it to --known or --truth",
    b"window.YTD.": "from a personal X or Twitter archive, which cannot be used: it holds one "
    "account, and names neither the posts that were reposted nor their other reposters. Collect "
    "the reposts of many users",
}


@dataclass(frozen=True)
class Start:
    """The first part of a text file."""

    text: str
    lines: list[str]  # the whole ones
    encoding: str
    is_json: bool
    is_whole: bool

    @property
    def is_document(self) -> bool:
        """A JSON array, or an object that is indented over several lines, as jq saves it."""
        opening = next((line.strip() for line in self.lines if line.strip()), "")
        return (opening.startswith("[") and not nostr.FRAME.match(opening)) or opening == "{"


def columnar_format(data: bytes, options: ReadOptions) -> str | None:
    for magic, name in COLUMNAR.items():
        binary = data.startswith(magic) and not data[:64].decode("latin-1").isprintable()
        if options.format == name or (binary and b"\0" in data and options.format is None):
            return name
    return None


def start_of(
    head: Callable[[int], bytes], source: str, options: ReadOptions, size: int = text.HEAD
) -> Start | None:
    """About `size` bytes, or more if they hold too few records. None if the file is blank."""
    data = head(size)
    for magic, cure in UNREADABLE.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {cure}.")
    few_lines, one_object = (
        data.count(b"\n") + data.count(b"\r") < 8,
        re.match(rb"\s*\{\s*\n", data),
    )
    if len(data) == size and (few_lines or one_object or _is_node_list(data)):
        size = text.MAX_LINE + 1
        data = head(size)
    encoding = text.encoding_of(data, options.encoding)
    sample = (
        data.decode(encoding, "replace") if encoding in text.WIDE else text.decode(data, encoding)
    )
    if not sample.strip(" \t\r\n,;\ufeff"):
        return None
    if len(re.findall("[\0\x02-\x08]", sample[:1000])) > 3:
        raise InputError(
            f"{source} is a binary file. Give CSV, JSON, Parquet or ORC, or name its --encoding."
        )
    lines = re.split(r"\r\n?|\n", sample)
    is_json = re.match(r"\s*(\[\s*[\[{\]]|\{)", sample) is not None
    is_json |= sum(line.startswith('{"') for line in lines[:6]) >= 3  # below a comment, say
    is_json |= nostr.FRAME.match(sample) is not None
    if len(data) == size and not sample.lstrip().startswith("["):
        lines.pop()  # cut short
        if not lines:
            raise text.too_long(source)
    is_json = options.format in ("json", *platforms.ADAPTERS) or (not options.format and is_json)
    return Start(sample, lines, encoding, is_json, is_whole=len(data) < size)


def _is_node_list(data: bytes) -> bool:
    return all(re.fullmatch(rb"\d+,[^,]*", line) for line in data.splitlines()[:50])


def objects_in(start: Start, path: str, most: int) -> list[Record]:
    parts = [start.text] if start.is_document else map(nostr.unframed, start.lines[:most])
    found = [value for part in parts for value in _whole_values(part, path.rpartition("/")[2])]
    return [record for record in found[:most] if isinstance(record, dict)]


def as_cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None or value == [] else str(value).strip()


def _whole_values(part: str, source: str) -> list[Any]:
    values: list[Any] = []
    try:
        for value in records.values_in(part, source):
            values.append(value)
    except InputError:
        raise
    except ValueError:
        pass  # the sample ends here; the real read judges the file
    return values
