"""When a trace's reposts stop, and whether it is often silent for so long."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.trace.prepared import Prepared

HOUR = 3600 * 10**9
# So many stray reposts do not make a feed live: a share of them all, within these bounds.
STRAY_SHARE, FEWEST_STRAY, MOST_STRAY, FEWEST_FOR_STRAY = 2e-4, 2, 1000, 100
HISTORY = 30 * 24 * HOUR  # in which like silences are sought
ALIKE, OFTEN = 2 / 3, 0.1  # of the silence's length; of the history's


@dataclass(frozen=True)
class Pace:
    """Times are in nanoseconds."""

    times: DataFrame  # t: of the reposts that are not dated in the future
    stray: int
    last: int
    busy_until: int  # only stray reposts are later

    @staticmethod
    def of(trace: Prepared, now: int) -> "Pace | None":
        """The trace's pace; None if every repost is dated after `now`."""
        reposts, stray = trace.counts.reposts, 0
        if reposts >= FEWEST_FOR_STRAY:
            stray = int(np.clip(reposts * STRAY_SHARE, FEWEST_STRAY, MOST_STRAY))
        times = trace.rows("t", "before").where(f"before > 0 and t <= {now}").select("t")
        latest = [row["t"] for row in times.sort(F.desc("t")).take(stray + 1)]
        return Pace(times, stray, latest[0], latest[-1]) if latest else None

    def reposts_between(self, start: int, end: int) -> int:
        return self.times.where(F.col("t").between(start, end)).count()

    def is_often_silent_for(self, silence: int) -> bool:
        """Whether the feed often rests for so many hours, as at night or at weekends."""
        recent = self.times.where(F.col("t").between(self.busy_until - HISTORY, self.busy_until))
        by_hour = recent.groupBy(F.expr(f"t div {HOUR}")).count().collect()
        hours, counts = np.array(sorted(by_hour)).T
        # From each hour with a repost, the hour in which more than the stray ones have come.
        total = np.cumsum(counts)
        woke = hours[np.minimum(np.searchsorted(total, total + self.stray + 1), len(hours) - 1)]
        is_alike = (woke - hours) * HOUR > ALIKE * silence
        silent_until = np.maximum.accumulate(np.where(is_alike, woke, hours))
        silent_hours = np.diff(hours)[(silent_until > hours)[:-1]].sum()
        return bool(silent_hours > OFTEN * (hours[-1] - hours[0]))
