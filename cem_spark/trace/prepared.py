"""A cleaned trace, ready for any method."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import Any

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession

from cem_spark.arrays import Array
from cem_spark.errors import InputError
from cem_spark.progress import Clock, event
from cem_spark.reading.reader import Input, read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark import parts
from cem_spark.spark.session import require_classic
from cem_spark.trace import plan, prepare
from cem_spark.trace.cleaning import DROP_REASONS
from cem_spark.trace.episodes import Episodes
from cem_spark.trace.shard import Shard, View

THIN = View(thin=True)
MALFORMED = (
    "wrong_cell_count", "broken_quotes", "bad_json", "unexpected_structure", "missing_pid",
    "missing_uid", "bad_time",
)  # fmt: skip


@dataclass
class Prepared:
    spark: SparkSession
    parts: RDD[Episodes]
    source: Input
    options: ReadOptions
    counts: Counter[str]  # of reading and cleaning
    _surveys: dict[View, plan.Survey] = field(default_factory=dict)

    def survey(self, view: View = THIN) -> plan.Survey:
        if view not in self._surveys:
            self._surveys[view] = plan.survey(self.parts, view)
        return self._surveys[view]

    def deal(self, view: View, count: int | None = None) -> Array:
        return plan.deal(self.survey(view), self.spark.sparkContext.defaultParallelism, count)

    def shards(self, view: View, count: int | None = None) -> RDD[Shard]:
        return plan.make_shards(self.parts, view, self.deal(view, count))

    @property
    def fingerprint(self) -> str:
        """Of the cleaned content, so it holds for tables and for files replaced in place."""
        return f"{self.survey().checksum:016x}-{self.survey().counts['reposts']}"

    @property
    def dropped(self) -> dict[str, int]:
        """Rows by reason. Cleaning's reasons are always listed, reading's when they occur."""
        met = [reason for reason in ("not_a_post", *MALFORMED) if self.counts[reason]]
        return {reason: self.counts[reason] for reason in (*DROP_REASONS, *met)}

    def statistics(self) -> dict[str, Any]:
        found = self.survey()
        kept = found.counts["episodes"] + found.counts["reposts"]
        return {
            "input": self.source.description,
            "rows": self.counts["rows"],
            "recovered_originals": self.counts["recovered_originals"],
            "kept_rows": kept,
            "dropped": self.dropped,
            **{
                k: found.counts[k] for k in ("episodes", "reposts", "users", "authors", "reposters")
            },
            "reposts_before_original": self.counts["reposts_before_original"],
            "largest_episode": found.largest,
            "first_time": _iso(found.first) if kept else None,
            "last_time": _iso(found.last) if kept else None,
            "ordered_pairs": found.counts["ordered_pairs"],
            "work": found.counts["work"],
            "trace_fingerprint": self.fingerprint,
        }

    def require_reposts(self) -> None:
        counts = self.counts
        if self.survey().counts["reposts"]:
            return
        if not counts["rows"]:
            raise InputError("The trace is empty. Give a file with rows of pid, t, uid, rid.")
        if counts["usable"] == counts["originals"]:
            raise InputError(
                f"The trace has no reposts among its {counts['rows']:,} rows, so there is nothing "
                "to infer from. Check that rid holds the reposted post's id (see --columns)."
            )
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in self.dropped.items() if n)
        cure = "Check that rid holds the pid of another user's post."
        if counts["outside_window"]:
            cure = "Widen --since and --until."
        elif counts["unknown_original"]:
            cure = (
                "If the log has no originals (shares of a link or a hashtag), pass --first-sharer "
                "to make each first sharer the author."
            )
        raise InputError(f"The trace has no reposts left after cleaning ({reasons}). {cure}")

    def subset(self, tables: RDD[pa.Table]) -> "Prepared":
        """The trace of some whole episodes, given partition by partition."""
        cleaned = parts.keep(parts.each(tables, lambda table: (table, Counter[str]())))
        return Prepared(
            self.spark, prepare.with_user_totals(cleaned), self.source, self.options, self.counts
        )


def _iso(nanoseconds: int) -> str:
    time = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=nanoseconds // 10**9)
    return time.isoformat().replace("+00:00", "Z")


def load_trace(
    spark: SparkSession, data: str | DataFrame, options: ReadOptions, clock: Clock
) -> Prepared:
    require_classic(spark)
    rules = prepare.rules_of(options)
    with clock.stage("read"):
        source = read_rows(spark, data, options)
    with clock.stage("clean"):
        rows = source.batches.map(lambda batch: batch.rows)
        cleaned, counts = prepare.clean(rows, source.tally.counts["usable"], rules)
        trace = Prepared(
            spark, prepare.with_user_totals(cleaned), source, options, counts + source.tally.counts
        )
        found = trace.survey().counts
        cleaned.unpersist()
        if not trace.counts["malformed"]:
            source.batches.unpersist()
    figures = {name: found[name] for name in ("episodes", "reposts", "users", "work")}
    event(
        "trace",
        "{episodes:,} episodes, {reposts:,} reposts, {users:,} users; estimated work: {work:,} "
        "candidate pairs".format(**figures),
        **figures,
    )
    return trace
