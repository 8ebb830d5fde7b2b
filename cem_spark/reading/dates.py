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
UTC = ("", "z", "ut", "utc", "gmt")  # other names, such as CST, differ from country to country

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
    of_day: int | None = 0
    if clock := _CLOCK.search(spelled):
        spelled = f"{spelled[: clock.start()]} {spelled[clock.end() :]}"
        of_day = _time_of_day(*clock.groups(""))
    if of_day is None:
        return None
    day, notes = _day(spelled, order)
    for note in notes:
        seen.setdefault(note, text)
    return None if day is None else day + of_day


@lru_cache(maxsize=100_000)  # a day has 86,400 seconds
def _time_of_day(
    clock: str, fraction: str, half: str, zone: str, sign: str, hours: str, minutes: str
) -> int | None:
    found = _by_first_fit(f"{clock} {half}m" if half else clock, CLOCKS)
    if found is None or zone.lower() not in UTC:
        return None
    offset = (int(hours or 0) * 60 + int(minutes or 0)) * (-1 if sign == "-" else 1)
    seconds = (found.tm_hour * 60 + found.tm_min - offset) * 60 + found.tm_sec
    return seconds * SECOND + int(fraction.ljust(9, "0")[:9])


@lru_cache(maxsize=10_000)
def _day(text: str, order: str | None) -> tuple[int | None, list[str]]:
    """Its start in the given order, or else in the first that fits; and its notes."""
    words = re.findall(r"[^\s,./-]+", _FULL_MONTH.sub("", _WEEKDAY.sub("", text.lower())))
    if len(words) != 3:
        return None, []
    spaced, notes = " ".join(words), []
    day = _by_first_fit(spaced, DAYS + DAYS_BY_ORDER.get(order or "", ()))
    if day is None and order is None:
        orders = ("dmy", "ymd") if re.match(r"\D*\d+\.", text) else DAYS_BY_ORDER  # as 31.01.24
        days = {own: fit for own in orders if (fit := _by_first_fit(spaced, DAYS_BY_ORDER[own]))}
        day, notes = next(iter(days.values()), None), _notes(days) if days else []
    return None if day is None else calendar.timegm(day) * SECOND, notes


def _by_first_fit(text: str, formats: Iterable[str]) -> time.struct_time | None:
    for format_ in formats:
        with suppress(ValueError):
            return time.strptime(text, format_)
    return None


def _notes(days: dict[str, time.struct_time]) -> list[str]:
    """`days` has the date in each order that fits it."""
    notes = [f"{YEAR}{own} {day.tm_year}" for own, day in days.items()]
    notes += [NOT + own for own in DAYS_BY_ORDER if own not in days]
    is_swappable = "dmy" in days and "mdy" in days and days["dmy"] != days["mdy"]
    return [*notes, SWAPPABLE] if is_swappable else notes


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
