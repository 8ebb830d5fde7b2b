"""A cleaned trace, ready for any method."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame, SparkSession

from cem_spark.errors import InputError
from cem_spark.progress import event, log
from cem_spark.reading.collectors import LOCAL_IDS
from cem_spark.reading.reader import Data, read_rows
from cem_spark.settings import ReadOptions, Settings
from cem_spark.spark import session
from cem_spark.spark.adapter import release
from cem_spark.spark.clock import Clock
from cem_spark.trace import cleaning, doubts, plan
from cem_spark.trace.cleaning import CLEAN, DROP_REASONS
from cem_spark.trace.episodes import users_of, with_totals
from cem_spark.trace.posts import unique_posts
from cem_spark.trace.prefixes import BUCKETS, Prefixes
from cem_spark.trace.shard import View

THIN = View(thin=True)
MALFORMED = (
    "wrong_cell_count", "broken_quotes", "bad_json", "unexpected_structure", "missing_pid",
    "missing_uid", "bad_time",
)  # fmt: skip


@dataclass
class Prepared:
    spark: SparkSession
    episodes: DataFrame  # EPISODES
    users: DataFrame  # USERS
    description: list[dict[str, Any]]  # of the input
    rejected: DataFrame
    options: ReadOptions
    counts: Counter[str]  # of reading, cleaning and what is left
    cores: int
    partitions: int  # of the episodes
    lost: str = ""  # why many reposts were lost, if they were
    warnings: list[str] = field(default_factory=list)
    _surveys: dict[View, plan.Survey] = field(default_factory=dict)
    key: str | None = None  # the same for the same input and options, where that can be told
    began: float = 0.0  # when reading began, by the monotonic clock

    def announce(self) -> None:
        figures = {name: self.counts[name] for name in ("episodes", "reposts", "users")}
        figures["work"] = self.survey().work
        text = "{episodes:,} episodes, {reposts:,} reposts, {users:,} users; estimated work: "
        event("trace", (text + "{work:,} candidate pairs").format(**figures), **figures)
        for warning in self.warnings:
            log.warning(warning)

    def survey(self, view: View = THIN) -> plan.Survey:
        if view not in self._surveys:
            self._surveys[view] = plan.survey(self.episodes, view)
        return self._surveys[view]

    def check_work(self, view: View, settings: Settings) -> None:
        plan.check_work(self.episodes, view, self.survey(view).work, self.work_limit(settings))

    def work_limit(self, settings: Settings) -> float:
        return settings.max_work or plan.work_limit(self.cores)

    def shard_count(self, view: View, settings: Settings) -> int:
        listed = self.survey(replace(view, share=1.0)).work if settings.all_pairs else 0
        reposts = self.counts["reposts"] * min(view.share, 1)
        return settings.partitions or plan.shard_count(self.cores, reposts, listed)

    def by_work(self, view: View, settings: Settings) -> Prefixes:
        """Shards of equal load, for a kernel that visits every candidate pair."""
        measured = replace(view, share=1.0)
        self.check_work(measured, settings)
        shard_of = plan.deal(self.survey(measured).load, self.shard_count(view, settings))
        return Prefixes.of(self.episodes, view, shard_of)

    def by_bucket(self, view: View, count: int | None = None) -> Prefixes:
        """Shards of equally many followers, for a kernel whose work follows the reposts."""
        count = count or plan.shard_count(self.cores, self.counts["reposts"])
        return Prefixes.of(self.episodes, view, np.arange(BUCKETS) % count)

    @cached_property
    def prefixes(self) -> Prefixes:
        """With every predecessor, to judge graphs by."""
        return self.by_bucket(View()).kept()

    @property
    def fingerprint(self) -> str:
        """Of the cleaned content, so it holds for tables and for files replaced in place."""
        return f"{self.survey().checksum:016x}-{self.counts['reposts']}"

    @property
    def dropped(self) -> dict[str, int]:
        """Rows by reason. Cleaning's reasons are always listed, reading's when they occur."""
        met = [reason for reason in ("not_a_post", *MALFORMED) if self.counts[reason]]
        return {reason: self.counts[reason] for reason in (*DROP_REASONS, *met)}

    def statistics(self) -> dict[str, Any]:
        counts = self.counts
        kept = counts["episodes"] + counts["reposts"]
        sizes = "episodes reposts users authors reposters largest_episode"
        sizes += " reposts_before_original reposts_as_originals"
        return {
            "input": self.description,
            "rows": counts["rows"],
            "recovered_originals": counts["recovered_originals"],
            "kept_rows": kept,
            "dropped": self.dropped,
            **{name: counts[name] for name in sizes.split()},
            **{name: _iso(counts[name]) if kept else None for name in ("first_time", "last_time")},
            "ordered_pairs": self.survey().ordered_pairs,
            "work": self.survey().work,
            "trace_fingerprint": self.fingerprint,
        }

    def require_reposts(self) -> None:
        counts = self.counts
        if counts["reposts"]:
            return
        if not counts["rows"]:
            raise InputError("The trace is empty. Give a file with rows of pid, t, uid, rid.")
        formats = " and ".join(sorted({source["format"] for source in self.description}))
        if counts["usable"] == counts["originals"]:
            raise InputError(
                f"The trace, read as {formats}, has no reposts among its {counts['rows']:,} rows. "
                + (self.lost or "Check that rid holds the reposted post's id (see --columns).")
            )
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in self.dropped.items() if n)
        cure = self.lost or "Check that rid holds the pid of another user's post."
        if counts["outside_window"]:
            cure = "Widen --since and --until."
        raise InputError(
            f"The trace, read as {formats}, has no reposts left after cleaning ({reasons}). {cure}"
        )

    def subset(self, chosen: Column) -> "Prepared":
        """The trace of some whole episodes."""
        rows = self.episodes.where(chosen).select(*CLEAN.names)
        users, counts = users_of(rows)
        counts.update(cleaning.summarise(rows.selectExpr("*", "string(null) reason", "false tied")))
        episodes = with_totals(rows, users, counts["recurring"], self.partitions)
        counts = Counter({**self.counts, **counts})
        return replace(self, episodes=episodes, users=users, counts=counts, _surveys={}, key=None)


def _iso(nanoseconds: int) -> str:
    time = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=nanoseconds // 10**9)
    return time.isoformat().replace("+00:00", "Z")


def load_trace(spark: SparkSession, data: Data, options: ReadOptions, clock: Clock) -> Prepared:
    rules = cleaning.Rules.of(options)
    with clock.stage("read"):
        source, cores = read_rows(spark, data, options), session.cores(spark)
    with clock.stage("clean"):
        partitions = plan.partition_count(cores, source.counts["usable"])
        local_ids = any(own["format"] in LOCAL_IDS for own in source.description)
        posts = unique_posts(source.rows, rules.first_sharer, local_ids, partitions)
        marked, cleaned = cleaning.clean(posts.rows, rules, partitions)
        rows = marked.where("reason is null")
        users, counts = users_of(rows)
        episodes = with_totals(rows, users, counts["recurring"], partitions)
        counts = Counter({**source.counts, **posts.counts, **cleaned, **counts})
        trace = Prepared(
            spark, episodes, users, source.description, source.rejected, options, counts, cores,
            partitions,
        )  # fmt: skip
        trace.survey()  # caches the episodes, so that their sources can go
        trace.lost = doubts.why_lost(marked, counts)
        trace.warnings = doubts.warnings(counts, trace.lost, posts.collision, users)
        release(marked, *posts.cached, *[source.parsed] * (not counts["malformed"]))
    trace.announce()
    return trace
