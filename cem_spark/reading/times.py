"""Times as numbers, timestamps or dates to nanoseconds, with no regard to the machine's zone."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers
from cem_spark.errors import InputError
from cem_spark.reading import dates
from cem_spark.reading.dates import SECOND

UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "days": 86_400 * SECOND}
LIMIT = 9 * 10**18  # nanoseconds in an int64 reach the year 2255
RECENT = range(631_152_000 * SECOND, 4_102_444_800 * SECOND)  # 1990 to 2100
SPREADSHEET_EPOCH = 25_569 * UNITS["days"]
SPREADSHEET_DAYS = 36_526, 54_789  # the years 2000 to 2050

NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d\d?)?", re.ASCII)
GROUPED = re.compile(r"\d{1,3}([,. '\u00a0\u202f])\d{3}(\1\d{3})*([.,]\d+)?", re.ASCII)
# A date as digits alone: the day, and then perhaps the hour, minute, second and millisecond.
DIGITS = re.compile(
    r"(199\d|20\d\d)(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(\d{3})?)?)?)?", re.ASCII
)
SHORT_DIGITS = 10  # up to this length such a date could be seconds, so the whole column decides


@dataclass(frozen=True)
class TimeReader:
    unit: str | None = None  # one of UNITS, or "digits" for dates such as 20240131
    date_order: str | None = None
    negative: bool = False  # times run below zero, so -1 is one of them and marks no missing one

    def read(self, values: pa.Array, name: str) -> tuple[pa.Array, dict[str, str]]:
        """Nanoseconds (null where unreadable), and examples of the spellings that were met."""
        seen: dict[str, str] = {}
        if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
            micros = values.cast(pa.timestamp("us", getattr(values.type, "tz", None)))
            micros = micros.cast(pa.int64())
            micros = pc.if_else(pc.less(pc.abs(micros), LIMIT // 1000), micros, None)
            return pc.multiply(micros, 1000), seen
        if pa.types.is_floating(values.type):
            values = pa.array([None if v is None else repr(v) for v in values.to_pylist()], "str")
        try:
            texts = values.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"Column {name!r} has type {values.type}. Cast it to a timestamp or a number."
            ) from error
        quick = self._whole_numbers(texts, seen)
        if quick is None:
            quick = _iso(texts)
        if quick is not None:
            return quick, seen
        distinct = pc.dictionary_encode(texts)
        parsed = [self.parse(text, name, seen) for text in distinct.dictionary.to_pylist()]
        return pa.array(parsed, pa.int64()).take(distinct.indices), seen

    def marked_missing(self, values: pa.Array, seen: dict[str, str]) -> Array:
        """Where the time is -1. `seen` is what `read` gave for these values."""
        if "minus one" not in seen:
            return np.zeros(len(values), bool)
        marked = pc.match_substring_regex(values.cast(pa.string()), r"^-1([.,]0*)?$")
        return numbers(marked.fill_null(False))

    def _whole_numbers(self, texts: pa.Array, seen: dict[str, str]) -> pa.Array | None:
        """The usual case without a Python loop: integers, all of one unit."""
        if texts.null_count or not pc.all(pc.ascii_is_decimal(texts)).as_py():
            return None
        if self.unit in ("days", "digits") or pc.max(pc.binary_length(texts)).as_py() > 19:
            return None
        values = numbers(texts.cast(pa.uint64()))
        low, high = int(values.min()), int(values.max())
        if self.unit is None and (in_digits(str(low)) or in_digits(str(high))):
            return None
        unit = self.unit or _unit_of(low)
        if unit != (self.unit or _unit_of(high)) or high * UNITS[unit] >= LIMIT:
            return None
        for end in (low, high):
            self._scaled(Decimal(end), seen)
        return pa.array(values.astype(np.int64) * UNITS[unit])

    def parse(self, text: str, name: str, seen: dict[str, str]) -> int | None:
        text = text.strip()
        number = _number(text, name)
        if number is not None and number < 0 and not self.negative:
            seen.setdefault("minus one" if number == -1 else "negative", text)
            if number == -1:
                return None
        if number is not None:
            time = self._scaled(number, seen)
        elif (time := dates.read(text, self.date_order, seen)) is not None:
            seen.setdefault("unit date", text)
        return time if time is not None and abs(time) < LIMIT else None

    def _scaled(self, number: Decimal, seen: dict[str, str]) -> int | None:
        digits = str(int(number)) if number == int(number) else ""
        as_date = in_digits(digits)
        if self.unit == "digits" or (as_date and not self.unit and len(digits) > SHORT_DIGITS):
            seen.setdefault("unit date", digits)
            return as_date
        if not as_date:
            seen.setdefault("not digits", str(number))
        unit = self.unit or _unit_of(number)
        time = int(number * UNITS[unit])
        if unit == "days":  # a spreadsheet's fractions are only good to the millisecond
            time = round(time - SPREADSHEET_EPOCH, -6)
        if abs(time) < LIMIT:
            seen.setdefault(f"unit {unit}", str(number))
            if not SPREADSHEET_DAYS[0] <= number < SPREADSHEET_DAYS[1]:
                seen.setdefault("not days", str(number))
            if time not in RECENT:
                seen.setdefault("not recent", str(number))
        return time


def in_digits(text: str) -> int | None:
    """The time of a date such as 20240131 or 20240131235959; None for any other text."""
    found = DIGITS.fullmatch(text)
    if found is None:
        return None
    year, month, day, hour, minute, second, milliseconds = map(int, found.groups("0"))
    try:
        since = datetime(year, month, day, hour, minute, second) - datetime(1970, 1, 1)
    except ValueError:
        return None
    return int(since.total_seconds()) * SECOND + milliseconds * UNITS["ms"]


def as_datetime(nanoseconds: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(microseconds=nanoseconds // 1000)


def iso(nanoseconds: int) -> str:
    """A time as a summary spells it."""
    return as_datetime(nanoseconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def _unit_of(number: Decimal | int) -> str:
    return next((u for u in ("s", "ms", "us") if abs(int(number)) * UNITS[u] < LIMIT), "ns")


def _iso(texts: pa.Array) -> pa.Array | None:
    for zone in ("UTC", None):
        try:
            return texts.cast(pa.timestamp("ns", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
    return None


def _number(text: str, name: str) -> Decimal | None:
    grouped = GROUPED.fullmatch(text)
    if grouped and not NUMBER.fullmatch(text):
        digits = text.replace(grouped[1], "").replace(",", ".")
        # Below epoch size, a neighbour such as 1.234 could be a fraction or a thousand.
        if grouped[1] in ",." and len(digits.partition(".")[0]) < 10:
            raise InputError(
                f"Column {name!r} has times such as {text}, whose separators could mark decimals "
                "or thousands. Save the column as plain numbers with a decimal point."
            )
        text = digits
    text = text.replace(",", ".")
    if not NUMBER.fullmatch(text):
        return None
    number = Decimal(text)
    _, shown, exponent = number.as_tuple()
    if isinstance(exponent, int) and exponent > 0 and len(shown) <= 6 and "E" in text:
        raise InputError(
            f"Column {name!r} has times that a spreadsheet rounded, such as {text}. Export the "
            "data again with every digit."
        )
    return number


def for_whole_column(reader: TimeReader, seen: dict[str, str], name: str) -> TimeReader:
    """The reader that the whole column calls for. It differs if the column must be read again."""
    if "minus one" in seen and "negative" in seen:
        return replace(reader, negative=True)
    units = sorted(kind for kind in seen if kind.startswith("unit "))
    if units == ["unit s"] and "not days" not in seen and reader.unit is None:
        return replace(reader, unit="days")
    if units == ["unit s"] and "not digits" not in seen and reader.unit is None:
        return replace(reader, unit="digits")
    if len(units) > 1 and "not recent" in seen and reader.unit is None:
        raise InputError(
            f"Column {name!r} has times of very different sizes, such as {seen['not recent']} and "
            f"{' and '.join(seen[u] for u in units if seen[u] != seen['not recent'])}, so their "
            "unit is unclear. Mend the odd ones, or name it with --time-unit s, ms, us, ns or days."
        )
    return replace(reader, date_order=dates.order_of_column(seen, name) or reader.date_order)


def moment(text: str, reader: TimeReader, flag: str) -> int:
    """A time given as a setting. Schedulers write a day as 20240131, whatever the trace's unit."""
    seen: dict[str, str] = {}
    time = in_digits(text.strip()) or replace(reader, negative=True).parse(text, flag, seen)
    if time is not None:
        with suppress(InputError):
            dates.order_of_column(seen, flag)
            return time
    raise InputError(
        f"{flag} is {text!r}; write a time such as 2024-02-01T09:30:00Z, or leave the flag out."
    )
