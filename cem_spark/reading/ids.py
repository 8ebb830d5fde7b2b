"""Ids as text, and the checks that they were not damaged."""

import re
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import whole
from cem_spark.errors import InputError
from cem_spark.reading import missing

SCIENTIFIC = r"^\d([.,]\d+[eE]\+?|[eE]\+)\d\d?$"
FLOAT_SPELLING = r"^(-?\d+)[.,]0+$"
# A Python object as `str` prints it, or a JSON object.
OBJECT = r"""^(\{\s*['"]\w+['"]\s*:|\w+\(\w+=|<[\w.]+ object at )"""


def ids(column: pa.ChunkedArray, name: str) -> pa.Array:
    """Ids as text, refusing any that a trip through floating point has already rounded.

    12.0 is 12, since pandas writes a column with blanks that way.
    """
    values = whole(column)
    if pa.types.is_floating(values.type):
        limit = 2 ** (53 if values.type == pa.float64() else 24)
        values = pc.if_else(pc.is_nan(values), None, values)
        inexact = pc.or_(
            pc.greater_equal(pc.abs(values), limit), pc.not_equal(pc.floor(values), values)
        )
        _refuse_rounded(values.filter(inexact), name)
        values = values.cast(pa.int64())
    try:
        texts = values.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"Column {name!r} has type {values.type}. Cast it to text or whole numbers."
        ) from error
    if pa.types.is_decimal(values.type):  # exact, but spelled with its scale
        return _without_point(pc.replace_substring_regex(texts, r"^0E-\d+$", "0"))
    if _may_hold(texts, b"#") and pc.any(pc.equal(texts, missing.UNCALCULATED)).as_py():
        raise InputError(
            f"Column {name!r} has formulas whose results were not saved. Open the workbook in a "
            "spreadsheet program and save it again."
        )
    if _may_hold(texts, b".,+"):
        scientific = texts.filter(pc.match_substring_regex(texts, SCIENTIFIC)).unique()
        if len(scientific):
            exact = pa.array(map(_spelled_out, scientific.to_pylist()), pa.string())
            _refuse_rounded(scientific.filter(exact.is_null()), name)
            texts = pc.coalesce(exact.take(pc.index_in(texts, scientific)), texts)
        floats = texts.filter(pc.match_substring_regex(texts, FLOAT_SPELLING))
        size = pc.abs(_without_point(floats).cast(pa.float64()))
        _refuse_rounded(floats.filter(pc.greater_equal(size, float(2**53))), name)
        texts = pc.replace_substring_regex(texts, r"^(-?\d+)[.,]00?$", r"\1")  # 1,000 is not 1
    if _may_hold(texts, b"{(<"):
        _refuse_objects(texts.filter(pc.match_substring_regex(texts, OBJECT)), name)
    return texts


def _spelled_out(text: str) -> str | None:
    """R keeps 15 digits, and writes 100000 as 1e+05 since that is shorter. Other tools round."""
    if not re.fullmatch(r"\d([.,]\d{0,3}[1-9])?e\+\d\d", text):
        return None
    digits = str(int(Decimal(text.replace(",", "."))))
    return digits if len(text) < len(digits) <= 15 else None


def _without_point(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, FLOAT_SPELLING, r"\1")


def _may_hold(texts: pa.Array, marks: bytes) -> bool:
    """A byte search, which spares most columns the regular expressions."""
    buffer = texts.buffers()[2]
    data = b"" if buffer is None else buffer.to_pybytes()
    return any(mark in data for mark in marks)


def _refuse_rounded(examples: pa.Array, name: str) -> None:
    if len(examples):
        raise InputError(
            f"Column {name!r} holds ids that were stored as floating-point numbers, such as "
            f"{examples[0].as_py()}. Their last digits are lost, so different ids may have "
            "merged. Export the data again with this column as text."
        )


def _refuse_objects(examples: pa.Array, name: str) -> None:
    if len(examples):
        raise InputError(
            f"Column {name!r} holds whole objects and not ids, so one user or post could pass for "
            "many. Name the column of the ids with --columns, or take the id out of each object "
            "with --sql and regexp_extract."
        )
