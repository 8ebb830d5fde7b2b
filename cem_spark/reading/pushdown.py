"""The bounds of --lookback as a filter that Parquet, ORC, Delta and Iceberg apply in their scans.

It compares the bare column with constants, since statistics say nothing of any other expression.
It may keep too many rows, as the kernel applies the exact bounds.
"""

from datetime import datetime
from functools import reduce
from operator import or_

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, DateType, NumericType, TimestampNTZType, TimestampType

from cem_spark.reading.times import LIMIT, SPREADSHEET_EPOCH, UNITS, as_datetime
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions

DATE_DIGITS = (8, 10, 12, 14, 17)  # as in 20240131, and so on down to the millisecond


def is_needed(t: Column, kind: DataType, options: ReadOptions) -> Column:
    """Whether a row with this time may be. Times that are text have no order to go by."""
    if options.lookback is None:
        return F.lit(True)
    low, high = _bounds(options)
    if isinstance(kind, NumericType):
        spans = [(-1, -1), *_as_numbers(low, high, options.time_unit)]  # -1 is an unknown time
        return reduce(or_, (t.between(*span) for span in spans), t.isNull())
    if isinstance(kind, TimestampType | TimestampNTZType | DateType):
        return t.isNull() | t.between(_literal(low, kind), _literal(high, kind))
    return F.lit(True)


def parameters(options: ReadOptions) -> dict[str, Column]:
    """The bounds that --sql names as :read_from and :read_until."""
    bounds = dict(zip(("read_from", "read_until"), _bounds(options), strict=True))
    named = (name for name in bounds if f":{name}" in (options.sql or ""))
    return {name: F.lit(as_datetime(bounds[name])) for name in named}


def _bounds(options: ReadOptions) -> tuple[int, int]:
    read = Window.of(options).read
    return max(read.since, -LIMIT), min(read.until, LIMIT)


def _literal(time: int, kind: DataType) -> Column:
    """Spelled so that the session's zone has no part in it."""
    own = as_datetime(time)
    if isinstance(kind, TimestampNTZType):
        return F.expr(f"timestamp_ntz'{own.replace(tzinfo=None)}'")
    return F.lit(own.date() if isinstance(kind, DateType) else own)


def _as_numbers(low: int, high: int, unit: str | None) -> list[tuple[int, int]]:
    """The span in each way that a number can spell a time, since only the rows tell which it is."""
    spans = []
    for own in [unit] if unit else UNITS:
        zero = SPREADSHEET_EPOCH if own == "days" else 0
        spans.append(((low + zero) // UNITS[own], (high + zero) // UNITS[own] + 1))
    if unit is None:
        ends = as_datetime(low), as_datetime(high)
        spans += [(_digits(ends[0], length), _digits(ends[1], length)) for length in DATE_DIGITS]
    return spans


def _digits(time: datetime, length: int) -> int:
    return int(time.strftime("%Y%m%d%H%M%S%f")[:length])
