"""A cleaned trace, ready for any method."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.settings import ReadOptions, Settings
from cem_spark.spark import frames
from cem_spark.spark.capacity import capacity
from cem_spark.spark.store import Store
from cem_spark.trace import plan
from cem_spark.trace.counts import Counts, count_episodes, count_users
from cem_spark.trace.episodes import users_of, with_totals
from cem_spark.trace.nesting import rows_of
from cem_spark.trace.prefixes import PREFIXES
from cem_spark.trace.profiles import Profiles
from cem_spark.trace.recorded import RECORDED, RecordedCounts
from cem_spark.trace.sharding import BUCKETS, Prefixes
from cem_spark.trace.views import CHOOSABLE, TO_JUDGE, Record, Sources, View


@dataclass(frozen=True)
class Findings:
    """What reading and cleaning found out."""

    sources: list[dict[str, Any]]  # formats, encodings and columns
    roles: str  # which column got which role, each with one of its values
    counts: Counts
    why_lost: str  # the cause and the cure, if many reposts were lost or there are none
    warnings: list[str]
    recorded: RecordedCounts | None  # if any repost names a parent


@dataclass(frozen=True)
class Cleaned:
    """All that later steps need of the input. Its frames are staged, so none leads back to it."""

    nested: DataFrame  # from `clean`
    users: DataFrame  # USERS
    findings: Findings
    options: ReadOptions
    key: str | None  # the same for the same input and options, where that can be told
    rejected: DataFrame | None = None  # if any row was malformed
    profiles: DataFrame | None = None  # if the rows had any: one for each uid


class Prepared:
    def __init__(self, cleaned: Cleaned, store: Store, profiles: Profiles | None = None) -> None:
        self.cleaned, self.store, self.profiles = cleaned, store, profiles
        self.recorded = cleaned.findings.recorded
        self.spark: SparkSession = cleaned.nested.sparkSession
        self.users, self.counts = cleaned.users, cleaned.findings.counts
        self.capacity = capacity(self.spark)
        self.cores = plan.useful_cores(self.capacity, self.counts.usable)
        self.partitions = plan.partition_count(self.capacity, self.counts.usable)
        self.surveys: dict[View, plan.Survey] = {}

    def rows(self, *listed: str) -> DataFrame:
        """The kept CLEAN rows in order. Of the columns that are nested in lists, only `listed`."""
        return rows_of(self.cleaned.nested.where("reason is null"), *listed).drop("reason")

    @cached_property
    def episodes(self) -> DataFrame:
        """EPISODES, with the RECORDED columns and the profiles' counts if there are any."""
        rows = self.rows("uid", "t", "before", *(RECORDED.names if self.recorded else []))
        if self.recorded and not self.recorded.includes_authors:
            rows = rows.withColumn("voted", F.lit(-1).cast("long"))  # authors could never win
        if self.profiles is not None and self.has_counts:
            users = frames.join(self.users, self.profiles.frame.drop("name"), "uid", "left")
            users, count = self.store.cache(users), self.counts.users
        else:
            # Most users of a real trace appear once, and their totals are their row's.
            users, count = self.users.where("activity > 1"), self.counts.recurring
        return with_totals(rows, users, count, self.partitions, self.store)

    @property
    def profile_table(self) -> DataFrame | None:
        return None if self.profiles is None else self.profiles.frame

    @property
    def has_counts(self) -> bool:
        return self.profiles is not None and self.profiles.counts.with_followers > 0

    def survey(self, view: View = CHOOSABLE) -> plan.Survey:
        view = replace(view, record=Record.IGNORED)  # it hardly changes the work
        if view not in self.surveys:
            self.surveys[view] = plan.survey(self.episodes, view)
        return self.surveys[view]

    def check_work(self, view: View, settings: Settings) -> None:
        plan.check_work(self.episodes, view, self.survey(view).work, self.work_limit(settings))

    def work_limit(self, settings: Settings) -> float:
        return settings.max_work or plan.work_limit(self.capacity)

    def shard_count(self, view: View, settings: Settings) -> int:
        listed = self.survey(replace(view, share=1.0)).work if settings.all_pairs else 0
        reposts, cores = self.counts.reposts * min(view.share, 1), self.cores
        if view.sources is Sources.CHOOSABLE:
            cores = plan.cores_for_pruning(cores, self.counts.reposts, self.survey(view).work)
        return settings.partitions or plan.shard_count(cores, reposts, listed)

    def by_work(self, view: View, settings: Settings, schema: pa.Schema = PREFIXES) -> Prefixes:
        """Shards of equal load, for a kernel that visits every candidate pair."""
        everyone = replace(view, share=1.0)
        self.check_work(everyone, settings)
        shard_of = plan.deal(self.survey(everyone).load, self.shard_count(view, settings))
        return Prefixes.of(self.episodes, view, schema, shard_of)

    def by_bucket(
        self, view: View, count: int | None = None, schema: pa.Schema = PREFIXES
    ) -> Prefixes:
        """Shards of equally many followers, for a kernel whose work follows the reposts."""
        count = count or plan.shard_count(self.cores, self.counts.reposts)
        return Prefixes.of(self.episodes, view, schema, np.arange(BUCKETS) % count)

    @cached_property
    def prefixes(self) -> Prefixes:
        """With every predecessor, to judge graphs by."""
        return self.by_bucket(TO_JUDGE).cached(self.store)

    @property
    def fingerprint(self) -> str:
        """Of the cleaned content, so it holds for tables and for files replaced in place."""
        checksum = (self.counts.checksum_high * 2**32 + self.counts.checksum_low) % 2**64
        return f"{checksum:016x}-{self.counts.reposts}"

    @property
    def identity(self) -> dict[str, Any]:
        """The entries of a summary that are equal only if all that a fit reads is."""
        return {
            "trace_fingerprint": self.fingerprint,
            "recorded": self.recorded and asdict(self.recorded),
            "profiles": self.profiles and asdict(self.profiles.counts),
        }

    def statistics(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "input": self.cleaned.findings.sources,
            "rows": counts.rows,
            "recovered_originals": counts.recovered_originals,
            "kept_rows": counts.episodes + counts.reposts,
            "dropped": dict(counts.dropped),
            "episodes": counts.episodes,
            "reposts": counts.reposts,
            "users": counts.users,
            "authors": counts.authors,
            "reposters": counts.reposters,
            "largest_episode": counts.largest_episode,
            "reposts_before_original": counts.reposts_before_original,
            "reposts_as_originals": counts.reposts_as_originals,
            "replayed_rows": counts.replayed_rows,
            "first_time": _iso(counts.first_time) if counts.episodes else None,
            "last_time": _iso(counts.last_time) if counts.episodes else None,
            "ordered_pairs": counts.ordered_pairs,
            "work": self.survey().work,
            **self.identity,
        }

    def require_reposts(self) -> None:
        counts, findings = self.counts, self.cleaned.findings
        if counts.reposts:
            return
        if not counts.rows:
            raise InputError("The trace is empty. Give a file with rows of pid, t, uid, rid.")
        formats = " and ".join(sorted({source["format"] for source in findings.sources}))
        if counts.usable == counts.originals:
            cause = f"has no reposts among its {counts.rows:,} rows"
            cure = (
                findings.why_lost or "Check that rid holds the reposted post's id (see --columns)."
            )
        else:
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.dropped.items() if n)
            cause = f"has no reposts left after cleaning ({reasons})"
            cure = findings.why_lost or "Check that rid holds the pid of another user's post."
        if counts.dropped["outside_window"]:
            cure = "Widen --since and --until."
        raise InputError(f"The trace, read as {formats}, {cause}. Taken: {findings.roles}. {cure}")

    def subset(self, chosen: Column) -> "Prepared":
        """The trace of some whole episodes."""
        nested = self.cleaned.nested.where(F.col("reason").isNull() & chosen)
        users = self.store.stage(users_of(nested), "users")
        counts = replace(self.counts, **vars(count_episodes(nested)[0]), **vars(count_users(users)))
        findings = replace(self.cleaned.findings, counts=counts)
        part = replace(self.cleaned, nested=nested, users=users, findings=findings, key=None)
        return Prepared(part, self.store, self.profiles)


def _iso(nanoseconds: int) -> str:
    time = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=nanoseconds // 10**9)
    return time.isoformat().replace("+00:00", "Z")
