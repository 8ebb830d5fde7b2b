"""Whether a result is too unlike the previous one to take its place."""

import time
from dataclasses import dataclass, field
from typing import Any

from cem_spark.errors import StrictError
from cem_spark.progress import log
from cem_spark.reading.times import iso
from cem_spark.reading.window import NEVER, Window
from cem_spark.report.tables import duration
from cem_spark.runs.previous import change, nanoseconds
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.pace import HOUR, Pace
from cem_spark.trace.prepared import Prepared

USUAL_LIMIT = 0.5  # on a change, where no --max-change was given
# A trace ends early if it is silent for a tenth of its window or for two days. Half a day is enough
# if it seldom rests so long. In as much time just before, it must have had this many reposts.
SILENT_SHARE, LONG_SILENCE, SHORT_SILENCE, MISSED_REPOSTS = 0.1, 48 * HOUR, 12 * HOUR, 20
CURE = (
    "Nothing was published. Check the feed. If the change is real, run once with --max-change 1, "
    "which accepts any change."
)


@dataclass
class Guard:
    limit: float
    previous: dict[str, Any] | None  # its summary
    warnings: list[str] = field(default_factory=list)
    busy_until: str | None = None  # of the trace, once that was checked

    def check_trace(self, trace: Prepared) -> None:
        """Judge what can be told before the fit: the sizes, and where the trace ends."""
        counts, now = trace.counts, time.time_ns()
        may_have_rows = counts.rows or trace.cleaned.options.lookback
        if self.previous and may_have_rows and not counts.rows_in_window:
            raise StrictError("No row is in the window, so nothing was published. Check the feed.")
        require_reposts(trace)
        problems = self._too_different(reposts=counts.reposts, users=counts.users)
        if (pace := Pace.of(trace, now)) is not None:
            self.busy_until = iso(pace.busy_until)
            problems = self._early_end(trace, pace, now) + problems
        self._judge(problems)

    def check_graph(self, edges: int) -> None:
        self._judge(self._too_different(edges=edges))

    def _judge(self, problems: list[str]) -> None:
        if problems and self.limit < 1:
            raise StrictError(" ".join([*problems, CURE]))
        self.warnings += problems
        for problem in problems:
            log.warning(problem)

    def _too_different(self, **sizes: int) -> list[str]:
        if self.previous is None:
            return []
        limit = self.limit if self.limit < 1 else USUAL_LIMIT
        over = f", which is over --max-change {limit}" if self.limit < 1 else ""
        return [
            f"The {name} went from {self.previous[name]:,} to {now:,} ({share:+.1%}){over}."
            for name, now in sizes.items()
            if abs(share := change(self.previous[name], now)) > limit
        ]

    def _early_end(self, trace: Prepared, pace: Pace, now: int) -> list[str]:
        """A sentence if the trace ends before --until, or else before the previous trace."""
        window, last, what = (
            Window.of(trace.cleaned.options),
            pace.busy_until,
            "the previous one did",
        )
        if window.until != NEVER:
            end, what = min(window.until, now), "its window does"
        elif self.previous and self.previous.get("busy_until"):
            end = nanoseconds(self.previous["busy_until"])
        elif self.previous and nanoseconds(self.previous["last_time"]) <= now:
            end, last = nanoseconds(self.previous["last_time"]), pace.last  # it had no guard
        else:
            return []
        start = trace.counts.first_time if window.since == -NEVER else window.since
        silence = end - last
        is_long = silence > max(min(SILENT_SHARE * (end - start), LONG_SILENCE), 0)
        if not (is_long or (silence > SHORT_SILENCE and not pace.is_often_silent_for(silence))):
            return []
        if pace.reposts_between(last - silence, last) < MISSED_REPOSTS:
            return []
        return [f"The trace ends at {iso(last)}, {duration(silence / 1e9)} before {what}."]
