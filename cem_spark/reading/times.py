"""Times in any usual spelling to nanoseconds, with no regard to the machine's zone or locale."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers
from cem_spark.errors import InputError

SECOND = 10**9
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "days": 86_400 * SECOND}
LIMIT = 9 * 10**18  # nanoseconds in an int64 reach the year 2255
RECENT = range(631_152_000 * SECOND, 4_102_444_800 * SECOND)  # 1990 to 2100
SPREADSHEET_EPOCH = 25_569 * UNITS["days"]
SPREADSHEET_DAYS = 36_526, 54_789  # the years 2000 to 2050
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
ZONES = ("z", "ut", "utc", "gmt")

NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d\d?)?", re.ASCII)
GROUPED = re.compile(r"\d{1,3}([,. '\u00a0\u202f])\d{3}(\1\d{3})*([.,]\d+)?", re.ASCII)
CLOCK = re.compile(
    r"[T ]\s*(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
    r"\s*(?P<half>[ap]\.?m\b\.?)?"
    r"\s*(?P<zone>[a-z]{1,5}(?![a-z]))?\s*(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
# A date as digits alone: the day, and then perhaps the hour, minute, second and millisecond.
DIGITS = re.compile(
    r"(199\d|20\d\d)(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(\d{3})?)?)?)?", re.ASCII
)
SHORT_DIGITS = 10  # up to this length such a date could be seconds, so the whole column decides
FIRST_FIELD, LAST_FIELD = "first of a short date: ", "last of a short date: "
ZONE_NAME = re.compile(r"(?<=GMT[+-]\d{4}) \(.*\)$")  # which JavaScript adds to the offset
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)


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
        time = self._date(text, seen) if number is None else self._scaled(number, seen)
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

    def _date(self, text: str, seen: dict[str, str]) -> int | None:
        spelled = COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text).replace("\u202f", " ")
        spelled = ZONE_NAME.sub("", spelled)
        clock = CLOCK.search(spelled)
        of_day = 0 if clock is None else _time_of_day(clock)
        if clock is not None:
            spelled = spelled[: clock.start()] + " " + spelled[clock.end() :]
        try:
            day = date(*self._year_month_day(WEEKDAY.sub("", spelled), text, seen))
        except (ValueError, OverflowError):
            return None
        if of_day is None:
            return None
        seen.setdefault("unit date", text)
        return (day - date(1970, 1, 1)).days * UNITS["days"] + of_day

    def _year_month_day(self, day: str, text: str, seen: dict[str, str]) -> tuple[int, int, int]:
        first, second, third = re.findall(r"[^\s,./-]+", day)
        if len(first) == 4 and first.isdigit():
            return int(first), _month(second), int(third)
        if len(third) not in (2, 4):
            raise ValueError(third)
        if len(third) == 2 and len(first) == 2 and self.date_order == "ymd":
            return _year(first), _month(second), int(third)
        if len(third) == 2 and self.date_order is None:
            _note_short_date(first, second, third, text, seen)
        year = _year(third)
        if first.isdigit() and second.isdigit():
            order = self.date_order if self.date_order != "ymd" else None
            order = order or ("dmy" if "." in day else None)
            if order is None:
                order = "mdy" if int(second) > 12 else "dmy"
                if int(first) != int(second) and min(int(first), int(second)) <= 12:
                    proven = max(int(first), int(second)) > 12
                    seen.setdefault(order if proven else "dmy or mdy", text)
        else:
            order = "dmy" if first.isdigit() else "mdy"
        month, of_month = (second, first) if order == "dmy" else (first, second)
        return year, _month(month), int(of_month)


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


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 70 else 1900)


def _note_short_date(first: str, second: str, third: str, text: str, seen: dict[str, str]) -> None:
    """With a year of two digits, a date such as 24-01-31 may have it at either end."""
    if len(first) == 2 and first.isdigit() and _month(second) <= 12 and 1 <= int(third) <= 31:
        seen.setdefault(FIRST_FIELD + first, text)
        seen.setdefault(LAST_FIELD + third, text)
    else:
        seen.setdefault("not ymd", text)


def _year_may_be_first(seen: dict[str, str]) -> str | None:
    """An example, unless the dates lie closer together with the year last."""

    def spread(field: str) -> int:
        values = [int(name.removeprefix(field)) for name in seen if name.startswith(field)]
        return max(values) - min(values)

    example = min((text for name, text in seen.items() if FIRST_FIELD in name), default=None)
    if example is None or "not ymd" in seen:
        return None
    # Where they lie equally close, only dashes between numbers suggest ISO's order.
    like_iso = re.search(r"\d\d-\d\d?-\d\d", example) is not None
    first, last = spread(FIRST_FIELD), spread(LAST_FIELD)
    return example if first < last or (first == last and like_iso) else None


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


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    (month,) = [i for i, name in enumerate(MONTHS, 1) if name.startswith(word.lower())]
    return month


def _time_of_day(clock: re.Match[str]) -> int | None:
    hour, minute, second = (int(clock[part] or 0) for part in "hms")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"][0] in "pP" else 0)
    # Zone names such as CST mean different offsets in different countries.
    if hour > 24 or minute > 59 or second > 60 or (clock["zone"] or "z").lower() not in ZONES:
        return None
    offset = int(clock["oh"] or 0) * 60 + int(clock["om"] or 0)
    minutes = hour * 60 + minute + (offset if clock["sign"] == "-" else -offset)
    return (minutes * 60 + second) * SECOND + int((clock["f"] or "").ljust(9, "0")[:9])


def for_whole_column(reader: TimeReader, seen: dict[str, str], name: str) -> TimeReader:
    """The reader that the whole column calls for. It differs if the column must be read again."""
    if "minus one" in seen and "negative" in seen:
        return replace(reader, negative=True)
    units = sorted(kind for kind in seen if kind.startswith("unit "))
    if units == ["unit s"] and "not days" not in seen and reader.unit is None:
        return replace(reader, unit="days")
    if units == ["unit s"] and "not digits" not in seen and reader.unit is None:
        return replace(reader, unit="digits")
    if example := _year_may_be_first(seen):
        raise InputError(
            f"Column {name!r} has dates whose year could be first or last, such as {example}. "
            "Pass --date-order ymd, dmy or mdy."
        )
    if len(units) > 1 and "not recent" in seen and reader.unit is None:
        raise InputError(
            f"Column {name!r} has times of very different sizes, such as {seen['not recent']} and "
            f"{' and '.join(seen[u] for u in units if seen[u] != seen['not recent'])}, so their "
            "unit is unclear. Mend the odd ones, or name it with --time-unit s, ms, us, ns or days."
        )
    if "dmy" in seen and "mdy" in seen:
        raise InputError(
            f"Column {name!r} mixes day-first dates ({seen['dmy']}) with month-first ones "
            f"({seen['mdy']}). Save them all as ISO 8601, such as 2024-02-01T09:30:00Z."
        )
    if "dmy or mdy" not in seen or "dmy" in seen:
        return reader
    if "mdy" in seen:
        return replace(reader, date_order="mdy")
    raise InputError(
        f"Column {name!r} has dates whose day and month could be swapped, such as "
        f"{seen['dmy or mdy']}. Pass --date-order dmy or --date-order mdy."
    )


def moment(text: str, reader: TimeReader, flag: str) -> int:
    """A time given as a setting. Schedulers write a day as 20240131, whatever the trace's unit."""
    seen: dict[str, str] = {}
    time = in_digits(text.strip()) or replace(reader, negative=True).parse(text, flag, seen)
    if time is None or "dmy or mdy" in seen or _year_may_be_first(seen):
        raise InputError(
            f"{flag} is {text!r}; write a time such as 2024-02-01T09:30:00Z, or leave the flag out."
        )
    return time
