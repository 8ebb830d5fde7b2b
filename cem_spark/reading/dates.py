"""Dates and times of day, read by a list of formats."""

import calendar
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from cem_spark.errors import InputError

SECOND = 10**9
# Days, with a space for each separator. Those of the first list can be read in only one way.
DAYS = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %d %y")
DAYS_BY_ORDER = {
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%d %b %y"),
    "ymd": ("%y %m %d", "%y %b %d"),
}
CLOCKS = ("%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S %p", "%H:%M %p")
UTC = ("z", "ut", "utc", "gmt")  # other names, such as CST, differ from country to country

_CLOCK = re.compile(
    r"[T ]\s*(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)[.,](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<zone>[a-z]{1,5}(?![a-z]))?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: \(.*\)$)?)?",
    re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_FULL_MONTH = re.compile(r"(?<=\b[a-z]{3})(r?uary|ch|il|e|y|ust|t|t?ember|ober)\b")
# How the notes of a column start. Each has a date for its example.
NOT, YEAR, SWAPPABLE = "not in the order ", "a year in the order ", "day and month could swap"


def read(text: str, order: str | None, seen: dict[str, str]) -> int | None:
    """Nanoseconds. Without an `order`, `seen` gets what bears on that of the whole column."""
    spelled = _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text).replace("\u202f", " ")
    clock = _CLOCK.search(spelled)
    of_day = 0 if clock is None else _time_of_day(clock)
    if clock is not None:
        spelled = f"{spelled[: clock.start()]} {spelled[clock.end() :]}"
    days = _days(spelled)
    if order is None and re.match(r"\D*\d+\.", text):  # dots are usual only with the day first
        days = {own: day for own, day in days.items() if own != "mdy"}
    if of_day is None or not days:
        return None
    if None not in days and order is None:
        _note(days, text, seen)
        days = {None: days.get("dmy") or days.get("mdy") or days["ymd"]}
    day = days.get(None) or days.get(order)
    return None if day is None else calendar.timegm(day) * SECOND + of_day


def _time_of_day(found: re.Match[str]) -> int | None:
    clock = _by_first_fit(found["clock"] + (f" {found['half']}m" if found["half"] else ""), CLOCKS)
    if clock is None or (found["zone"] or "z").lower() not in UTC:
        return None
    offset = int(found["hours"] or 0) * 60 + int(found["minutes"] or 0)
    minutes = clock.tm_hour * 60 + clock.tm_min + (offset if found["sign"] == "-" else -offset)
    fraction = int((found["fraction"] or "").ljust(9, "0")[:9])
    return (minutes * 60 + clock.tm_sec) * SECOND + fraction


@lru_cache(maxsize=10_000)
def _days(text: str) -> dict[str | None, time.struct_time]:
    """The day that it means in each order that fits; under None, if the order plays no part."""
    words = re.findall(r"[^\s,./-]+", _FULL_MONTH.sub("", _WEEKDAY.sub("", text.lower())))
    if len(words) != 3:
        return {}
    if day := _by_first_fit(" ".join(words), DAYS):
        return {None: day}
    found = {order: _by_first_fit(" ".join(words), own) for order, own in DAYS_BY_ORDER.items()}
    return {order: day for order, day in found.items() if day}


@lru_cache(maxsize=100_000)  # a day has 86,400 seconds
def _by_first_fit(text: str, formats: Iterable[str]) -> time.struct_time | None:
    for format_ in formats:
        with suppress(ValueError):
            return time.strptime(text, format_)
    return None


def _note(days: dict[str | None, time.struct_time], text: str, seen: dict[str, str]) -> None:
    if "dmy" in days and days.get("mdy", days["dmy"]) != days["dmy"]:
        seen.setdefault(SWAPPABLE, text)
    for order in DAYS_BY_ORDER:
        name = f"{YEAR}{order} {days[order].tm_year}" if order in days else NOT + order
        seen.setdefault(name, text)


def order_of_column(seen: dict[str, str], name: str) -> str | None:
    """From the notes of all its dates. None if they need not be read again."""
    if example := _year_may_be_first(seen):
        raise InputError(
            f"Column {name!r} has dates whose year could be first or last, such as {example}. "
            "Pass --date-order ymd, dmy or mdy."
        )
    if NOT + "dmy" in seen and NOT + "mdy" in seen:
        raise InputError(
            f"Column {name!r} mixes day-first dates ({seen[NOT + 'mdy']}) with month-first ones "
            f"({seen[NOT + 'dmy']}). Save them all as ISO 8601, such as 2024-02-01T09:30:00Z."
        )
    if SWAPPABLE not in seen or NOT + "mdy" in seen:
        return None
    if NOT + "dmy" in seen:
        return "mdy"
    raise InputError(
        f"Column {name!r} has dates whose day and month could be swapped, such as "
        f"{seen[SWAPPABLE]}. Pass --date-order dmy or --date-order mdy."
    )


def _year_may_be_first(seen: dict[str, str]) -> str | None:
    """An example, unless the dates lie closer together with the year last."""

    def spread(order: str) -> float:
        years = [int(name[-4:]) for name in seen if name.startswith(YEAR + order)]
        return max(years) - min(years) if years and NOT + order not in seen else float("inf")

    examples = [text for name, text in seen.items() if name.startswith(YEAR + "ymd")]
    if not examples or NOT + "ymd" in seen:
        return None
    # Where they lie equally close, only dashes between numbers suggest ISO's order.
    like_iso = re.search(r"\d\d-\d\d?-\d\d", min(examples)) is not None
    first, last = spread("ymd"), min(spread("dmy"), spread("mdy"))
    return min(examples) if first < last or (first == last and like_iso) else None
