"""Bytes to text: encodings, and the limit on a line's length."""

import codecs
import json
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.errors import InputError

HEAD = 128 << 10  # of a file, to tell its kind
MAX_LINE = 16 << 20
BOM = codecs.BOM_UTF8
# Spark transcodes these to UTF-8; in all others a line break is one byte, and Python decodes.
WIDE = {
    "utf-16": "UTF-16",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32": "UTF-32",
    "utf-32-le": "UTF-32LE",
    "utf-32-be": "UTF-32BE",
}


def encoding_of(head: bytes, declared: str | None) -> str:
    """--encoding is for the files that do not show theirs, by a byte-order mark or zero bytes."""
    shown = json.detect_encoding(head)
    return codecs.lookup(declared if declared and shown == "utf-8" else shown).name.removesuffix(
        "-sig"
    )


def decode(data: bytes, encoding: str) -> str:
    """Undecodable bytes become lone surrogates, which matter only in a needed column."""
    return data.removeprefix(BOM).decode(encoding, "surrogateescape")


def mended(cell: str) -> str:
    """On one line, and with U+FFFD for the bytes that could not be decoded."""
    return (
        cell if cell.isprintable() else re.sub("[\ud800-\udfff]", "\ufffd", " ".join(cell.split()))
    )


def column(values: Sequence[str | None], name: str) -> pa.Array:
    try:
        return pa.array(values, pa.string())
    except UnicodeEncodeError as error:
        shown = error.object.encode("utf-8", "backslashreplace").decode().replace("\\udc", "\\x")
        raise InputError(
            f"Column {name!r} has text in another encoding, such as {shown[:80]}. Name the "
            "file's code page with --encoding (cp1252 is usual in Western Europe and America)."
        ) from None


def too_long(source: str, limit: int = MAX_LINE) -> InputError:
    return InputError(
        f"{source} has a line or document of more than {limit >> 20} MB. Write one record a "
        "line (for a JSON array: jq -c '.[]'; in pandas: orient='records', lines=True), or check "
        "that it is the right file."
    )


def check_lengths(lines: pa.Array, source: str, limit: int = MAX_LINE) -> None:
    if (pc.max(pc.binary_length(lines)).as_py() or 0) > limit:
        raise too_long(source, limit)
