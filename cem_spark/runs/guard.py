"""Whether a result is too unlike the previous one to take its place."""

import time
from dataclasses import dataclass, field
from typing import Any

from cem_spark.errors import StrictError
from cem_spark.progress import log
from cem_spark.reading.window import NEVER, Window
from cem_spark.report.tables import duration
from cem_spark.runs.previous import change, nanoseconds
from cem_spark.runs.summary import iso
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

WORTH_A_WARNING = 0.5  # a change, where no --max-change was given
# A trace ends early if it is silent for a tenth of its window, or for two days, and would have had
# this many reposts meanwhile at its usual pace.
SILENT_SHARE, SILENT_AT_MOST, MISSED_REPOSTS = 0.1, 2 * 86_400 * 10**9, 20
CURE = (
    "Nothing was published. Check the feed. If the change is real, run once with --max-change 1, "
    "which accepts any change."
)


@dataclass
class Guard:
    limit: float | None
    previous: dict[str, Any] | None  # its summary
    warnings: list[str] = field(default_factory=list)

    def check_trace(self, trace: Prepared) -> None:
        """What can be told before the fit."""
        counts = trace.counts
        if self.previous and counts.rows and not counts.rows_in_window:
            raise StrictError("No row is in the window, so nothing was published. Check the feed.")
        require_reposts(trace)
        problems = self._too_different(reposts=counts.reposts, users=counts.users)
        early = self._early_end(trace)
        self._judge(early + problems, stops=self.limit is not None or bool(early))

    def check_graph(self, edges: int) -> None:
        self._judge(self._too_different(edges=edges), stops=self.limit is not None)

    def _judge(self, problems: list[str], stops: bool) -> None:
        if not problems:
            return
        if stops and not (self.limit is not None and self.limit >= 1):
            raise StrictError(" ".join([*problems, CURE]))
        self.warnings += problems
        for problem in problems:
            log.warning(problem)

    def _too_different(self, **sizes: int) -> list[str]:
        if self.previous is None:
            return []
        limit = self.limit if self.limit is not None and self.limit < 1 else WORTH_A_WARNING
        over = f", which is over --max-change {limit}" if limit == self.limit else ""
        return [
            f"The {name} went from {self.previous[name]:,} to {now:,} ({share:+.1%}){over}."
            for name, now in sizes.items()
            if abs(share := change(self.previous[name], now)) > limit
        ]

    def _early_end(self, trace: Prepared) -> list[str]:
        """Without --until, the window is only known to reach as far as the previous trace did."""
        counts, window = trace.counts, Window.of(trace.cleaned.options)
        if window.until != NEVER:
            end, what = min(window.until, time.time_ns()), "its window does"
        elif self.previous is not None:
            end, what = nanoseconds(self.previous["last_time"]), "the previous one did"
        else:
            return []
        start = counts.first_time if window.since == -NEVER else window.since
        silence = end - counts.last_time
        is_long = silence > min(SILENT_SHARE * (end - start), SILENT_AT_MOST)
        is_unusual = silence * counts.reposts >= MISSED_REPOSTS * (counts.last_time - start)
        if not (silence > 0 and is_long and is_unusual):
            return []
        return [
            f"The trace ends at {iso(counts.last_time)}, {duration(silence / 1e9)} before {what}."
        ]
