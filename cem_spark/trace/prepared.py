"""A cleaned trace, ready for any method."""

from dataclasses import asdict, dataclass, field
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.erasure.exclusion import ExcludedCounts
from cem_spark.settings import ReadOptions
from cem_spark.spark.capacity import Capacity
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.counts import Counts
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.losses import Cause
from cem_spark.trace.nesting import rows_of
from cem_spark.trace.profiles import Profiles
from cem_spark.trace.recorded_parents import RecordedCounts
from cem_spark.trace.users import Users


@dataclass(frozen=True)
class Findings:
    """What reading and cleaning found out."""

    sources: list[dict[str, Any]]  # formats, encodings and columns
    roles: str  # which column got which role, each with one of its values
    counts: Counts
    lost: Cause  # with the cure, if many reposts were lost or there are none
    warnings: list[str]
    recorded: RecordedCounts | None  # if any repost names a parent
    excluded: ExcludedCounts | None = None


@dataclass(frozen=True)
class Cleaned:
    """All that later steps need of the input. Its frames are checkpoints, so none reads it."""

    nested: DataFrame  # from `clean`
    findings: Findings
    options: ReadOptions
    key: str | None  # the same for the same input and options, where that can be told
    rejected: DataFrame | None = None  # if any row was malformed
    profiles: DataFrame | None = None  # if the rows had any: one for each uid


@dataclass(frozen=True)
class Prepared:
    """A trace whose rows are cleaned and whose users are numbered. It holds data only."""

    cleaned: Cleaned
    numbered_users: Users
    profiles: Profiles | None
    workspace: Workspace  # which holds its frames
    capacity: Capacity
    partitions: int  # for a shuffle of its rows
    # What `shards.planner` has made of it so far.
    planned: dict[Any, Any] = field(default_factory=dict)
    estimates: dict[Any, Any] = field(default_factory=dict)

    @property
    def spark(self) -> SparkSession:
        return self.cleaned.nested.sparkSession

    @property
    def counts(self) -> Counts:
        return self.cleaned.findings.counts

    @property
    def recorded(self) -> RecordedCounts | None:
        return self.cleaned.findings.recorded

    @property
    def users(self) -> DataFrame:
        """Each user's id, number and totals, in the columns of `users.USERS`."""
        return self.numbered_users.table

    @property
    def kept(self) -> DataFrame:
        """The nested rows that cleaning kept, one for each episode."""
        return self.cleaned.nested.where("reason is null")

    def rows(self, *listed: str) -> DataFrame:
        """A row for each kept post and repost. Of the nested columns, only those `listed`."""
        return rows_of(self.kept, *listed).drop("reason")

    def episode_rows(self) -> DataFrame:
        """The kept rows as users see them: episode, pid, uid, t and before."""
        rows = self.rows("pid", "uid", "t", "before")
        return rows.select("episode", "pid", "uid", timestamp(), "before")

    @property
    def profile_table(self) -> DataFrame | None:
        return None if self.profiles is None else self.profiles.frame

    @property
    def has_counts(self) -> bool:
        return self.profiles is not None and self.profiles.counts.with_followers > 0

    @property
    def identity(self) -> dict[str, Any]:
        """The entries of a summary that are equal only if all that a fit reads of a trace is.

        They are of the cleaned content, so they hold for tables and for files replaced in place.
        """
        checksum = (self.counts.checksum_high * 2**32 + self.counts.checksum_low) % 2**64
        return {
            "trace_fingerprint": f"{checksum:016x}-{self.counts.reposts}",
            "recorded": self.recorded and asdict(self.recorded),
            "profiles": self.profiles and asdict(self.profiles.counts),
        }
