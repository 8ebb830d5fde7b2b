"""The window of --since and --until, and how far before it originals are sought."""

import re
import time
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column
from pyspark.sql import functions as F

from cem_spark.arrays import Array, numbers
from cem_spark.errors import InputError
from cem_spark.reading.dates import SECOND
from cem_spark.reading.times import LIMIT, TimeReader, as_datetime, iso, moment
from cem_spark.settings import ReadOptions

NEVER = 2**63 - 1
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_DURATION = re.compile(
    r"(\d{1,12}(?:\.\d+)?) ?(s(?:econds?)?|min(?:utes?)?|h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?)", re.I
)


@dataclass(frozen=True)
class Window:
    """In nanoseconds. A row without a time is never known to be outside."""

    since: int = -NEVER
    until: int = NEVER
    lookback: int | None = None

    @staticmethod
    def of(options: ReadOptions) -> "Window":
        reader = TimeReader(options.time_unit, options.date_order)
        given = {"since": options.since, "until": options.until}
        window = Window(
            **{end: moment(str(t), reader, f"--{end}") for end, t in given.items() if t is not None}
        )
        if window.since >= window.until:
            raise InputError("--since is not before --until, so the window is empty. Swap them.")
        if options.lookback is None:
            return window
        if (lookback := _duration(options.lookback)) is None:
            raise InputError(
                f"--lookback is {options.lookback!r}; write a duration with its unit, such as 10d, "
                "36h, 90min or 2w."
            )
        return replace(window, lookback=lookback)

    @property
    def read(self) -> "Window":
        """The times of the rows that are needed."""
        if self.lookback is None:
            return Window()
        return Window(max(self.since - self.lookback, -NEVER), self.until)

    def end(self, last_time: int = NEVER) -> str:
        """Where it ends. One that is still open ends with its trace, and no later than now."""
        now = time.time_ns()
        return iso(self.until if self.until <= now else min(last_time, now))

    def excludes(self, t: pa.Array | pa.ChunkedArray) -> Array:
        outside = pc.or_(pc.less(t, self.since), pc.greater_equal(t, self.until))
        return numbers(outside.fill_null(False))

    def excludes_column(self, name: str) -> Column:
        return F.coalesce((F.col(name) < self.since) | (F.col(name) >= self.until), F.lit(False))


def with_dated_since(options: ReadOptions) -> ReadOptions:
    """The options with a --since such as 30d counted back from --until, or else from now."""
    if (length := _duration(options.since)) is None:
        return options
    until = Window.of(replace(options, since=None)).until
    since = max((time.time_ns() if until == NEVER else until) - length, 1 - LIMIT)
    return replace(options, since=as_datetime(since).isoformat().replace("+00:00", "Z"))


def _duration(text: object) -> int | None:
    found = _DURATION.fullmatch(str(text).strip())
    if found is None:
        return None
    unit = next(unit for unit in SECONDS if found[2].lower().startswith(unit))
    return round(float(found[1]) * SECONDS[unit] * 10**6) * (SECOND // 10**6)
