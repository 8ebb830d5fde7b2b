"""What --previous and --max-change add to `infer`. The edges never depend on it."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.changes import Earlier, changes_since, hashed_rows
from cem_spark.analysis.ranks import Start
from cem_spark.errors import InputError
from cem_spark.options import PathLike
from cem_spark.reading.window import NEVER, Window
from cem_spark.results.contents import read_summary
from cem_spark.results.stored import Result
from cem_spark.runs.guard import USUAL_LIMIT, Guard
from cem_spark.runs.previous import change, has_later_window, nanoseconds, open_previous, start_of
from cem_spark.runs.provenance import is_of
from cem_spark.runs.run import Run
from cem_spark.runs.summary import Continuation, Fitted
from cem_spark.spark import frames
from cem_spark.spark.catalog import quoted
from cem_spark.trace.prepared import Prepared

Record = dict[str, Any]
SIZES = ("reposts", "users", "edges")


@dataclass(frozen=True)
class Nightly:
    previous: Result | None = None
    guard: Guard | None = None  # unless neither flag was given
    given: Result | PathLike | None = None  # as --previous
    end: str = ""  # of this run's window

    @staticmethod
    def of(run: Run, given: Result | PathLike | None, limit: float | None) -> "Nightly":
        """What --previous and --max-change ask for. The latter alone guards the result in --out."""
        if given is None and limit is None:
            return Nightly()
        end, limit = Window.of(run.reading).end(), USUAL_LIMIT if limit is None else limit
        out = run.folder and run.folder.root
        compared = str(out) if given is None and out else given
        previous = None if compared is None else open_previous(run, compared, end)
        summary = previous.summary if previous else None
        is_backfill = given is not None and summary is not None and summary["window_end"] > end
        if is_backfill and out and summary and summary == read_summary(out):
            raise InputError(
                f"{out} holds a window that ends at {summary['window_end']}, after this run's, and "
                "a backfill must not replace it. Give each night an --out of its own, in one "
                "folder that is --previous. To replace it all the same, leave --previous out."
            )
        return Nightly(previous, Guard(limit, summary), given, end)

    def keeps_table(self, run: Run, name: str) -> bool:
        """Whether this is a backfill, which leaves the table of a later night as it is."""
        is_backfill = self.given is not None and has_later_window(run, self.given, self.end)
        return is_backfill and run.spark.catalog.tableExists(quoted(name))

    @property
    def tables(self) -> list[str]:
        return [*(["state"] if self.guard else []), *(["changes"] if self.previous else [])]

    def check_trace(self, run: Run, trace: Prepared) -> None:
        if self.guard is not None:
            with run.phases.enter("changes"):
                self.guard.check_trace(trace)

    def compared(self, run: Run, fitted: Fitted) -> Fitted:
        """The fit with what changed since the previous one, if the guard lets it pass."""
        if self.guard is None:
            return fitted
        trace, previous, edges = fitted.trace, self.previous, fitted.fit.figures.edges
        self.guard.check_graph(edges)
        with run.phases.enter("changes"):
            start = start_of(previous, run.workspace)
            tables = {"state": _state(trace, start)}
            entries: Record = {
                "previous": None,
                "busy_until": self.guard.busy_until,
                "highest_previous_community": start and start.highest,
            }
            if previous is not None:
                changes = _changes(previous, trace, fitted.fit.edges)
                tables["changes"] = run.workspace.checkpoint(changes, "changes")
                entries["previous"] = _compared(previous, trace, edges, tables["changes"])
        return replace(
            fitted, continuation=Continuation(tables, entries, self.guard.warnings, start)
        )


def _state(trace: Prepared, start: Start | None) -> DataFrame:
    """What the next night needs. It has the communities, for a night without a report."""
    users = (
        hashed_rows(trace)
        .groupBy("uid")
        .agg(
            F.expr("count_if(before > 0) as reposts"),
            F.expr("sort_array(collect_list(struct(episode, post, before))) as rows"),
        )
    )
    if start is None:
        users = users.withColumn("previous_community", F.expr("bigint(null)"))
    else:
        users = frames.hash_join(users, start.users, "uid", trace.partitions, "left")
    return users.select("uid", "reposts", "previous_community", "rows")


def _changes(previous: Result, trace: Prepared, edges: DataFrame) -> DataFrame:
    summary, state, rows = previous.summary, previous.state, None
    if state is not None and "rows" in state.columns:
        rows = state.selectExpr("uid", "inline(rows)")
    earlier = Earlier(
        previous.edges,
        rows,
        end=nanoseconds(summary["last_time"]) + 10**9,
        is_same_trace=is_of(summary, trace),
    )
    since = Window.of(trace.cleaned.options).since
    since = trace.counts.first_time if since == -NEVER else since
    return changes_since(earlier, trace, edges, since)


def _compared(previous: Result, trace: Prepared, edges: int, changes: DataFrame) -> Record:
    before, counts = previous.summary, trace.counts
    now = {"reposts": counts.reposts, "users": counts.users, "edges": edges}
    totals: dict[str, dict[str, int]] = {"came": {}, "went": {}}
    for kind, reason, count in sorted(changes.groupBy("change", "reason").count().collect()):
        totals[kind][reason] = count
    stayed = edges - sum(totals["came"].values())
    return {
        **{name: before[name] for name in (*SIZES, "last_time", "window_end", "trace_fingerprint")},
        "change": {name: change(before[name], now[name]) for name in SIZES},
        **totals,
        "excluded_edges": before["edges"] - stayed - sum(totals["went"].values()),
    }
