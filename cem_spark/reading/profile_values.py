"""What an export says of its users. Nothing here can cost a row: a bad value is only unknown."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import numbers, whole
from cem_spark.reading.missing import NO_ID, NO_USER, null_for

# t is of the row that showed the profile. `unreadable` counts its bad values.
PROFILES = pa.schema(
    [
        ("uid", pa.string()),
        ("t", pa.int64()),
        ("followers", pa.int64()),
        ("following", pa.int64()),
        ("name", pa.string()),
        ("unreadable", pa.int32()),
    ]
)
COUNTS = ("followers", "following")
ROLES = (*COUNTS, "name")
LONGEST_NAME, MOST_FOLLOWERS = 200, 10**11
_BLANK = {"", "null", "none", "na", "n/a", "#n/a", "nan", "<na>", "\\n"}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f])\d{3}(\1\d{3})*", re.ASCII)
_DECIMAL = re.compile(r"\+?\d+([.,]\d+)?(e[-+]?\d\d?)?", re.ASCII | re.IGNORECASE)
_UNREADABLE = -1


def profile_rows(uid: pa.Array, t: pa.Array, values: pa.Table) -> pa.Table:
    """PROFILES for the rows that say anything. `values` has some of the ROLES, of any type."""
    followers, following = (_counts(values, role) for role in COUNTS)
    name = pc.utf8_slice_codeunits(_texts(values, "name"), 0, LONGEST_NAME)
    name = null_for(NO_ID, name)
    bad = [numbers(pc.equal(n, _UNREADABLE).fill_null(False)) for n in (followers, following)]
    says_anything = np.any([numbers(c.is_valid()) for c in (followers, following, name)], axis=0)
    has_user = numbers(null_for(NO_USER, uid).is_valid())
    columns = [
        uid,
        t,
        pc.if_else(bad[0], None, followers),
        pc.if_else(bad[1], None, following),
        name,
        np.sum(bad, axis=0, dtype=np.int32),
    ]
    return pa.table(columns, schema=PROFILES).filter(says_anything & has_user)


def _texts(values: pa.Table, role: str) -> pa.Array:
    if role in values.column_names:
        try:
            return pc.utf8_trim_whitespace(whole(values[role]).cast(pa.string()))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass  # a list of followers, say
    return pa.nulls(len(values), pa.string())


def _counts(values: pa.Table, role: str) -> pa.Array:
    kind = values[role].type if role in values.column_names else pa.null()
    is_text = not (pa.types.is_decimal(kind) or pa.types.is_floating(kind))
    distinct = pc.dictionary_encode(_texts(values, role))
    parsed = [_count(text, is_text) for text in distinct.dictionary.to_pylist()]
    return pa.array(parsed, pa.int64()).take(distinct.indices)


def _count(text: str, may_be_grouped: bool) -> int | None:
    if text.lower() in _BLANK:
        return None
    if may_be_grouped and _GROUPED.fullmatch(text):
        if re.fullmatch(r"\d+\.000", text):  # twelve, or twelve thousand
            return _UNREADABLE
        text = re.sub(r"\D", "", text)  # a count is whole, so 1.234 is a thousand and more
    if not _DECIMAL.fullmatch(text):
        return _UNREADABLE
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() and value <= MOST_FOLLOWERS else _UNREADABLE
