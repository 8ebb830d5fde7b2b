"""The window of --since and --until."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column
from pyspark.sql import functions as F

from cem_spark.arrays import Array, numbers
from cem_spark.errors import InputError
from cem_spark.reading.times import TimeReader, moment
from cem_spark.settings import ReadOptions

NEVER = 2**63 - 1


@dataclass(frozen=True)
class Window:
    """In nanoseconds. A row without a time is never known to be outside."""

    since: int = -NEVER
    until: int = NEVER

    @staticmethod
    def of(options: ReadOptions) -> "Window":
        reader = TimeReader(options.time_unit, options.date_order)
        given = {"since": options.since, "until": options.until}
        window = Window(
            **{end: moment(str(t), reader, f"--{end}") for end, t in given.items() if t is not None}
        )
        if window.since >= window.until:
            raise InputError("--since is not before --until, so the window is empty. Swap them.")
        return window

    def excludes(self, t: pa.Array | pa.ChunkedArray) -> Array:
        outside = pc.or_(pc.less(t, self.since), pc.greater_equal(t, self.until))
        return numbers(outside.fill_null(False))

    def excludes_column(self, name: str) -> Column:
        return F.coalesce((F.col(name) < self.since) | (F.col(name) >= self.until), F.lit(False))
