"""How large a trace is, and what became of each row of its input."""

from dataclasses import dataclass, fields

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.reading.canonical import BEYOND_LOOKBACK
from cem_spark.reading.reader import ReadCounts
from cem_spark.trace.nesting import SUMS
from cem_spark.trace.posts import Posts
from cem_spark.trace.users import UserCounts

CLEANING_REASONS = (
    "unknown_original",
    "repost_cycle",
    "outside_window",
    "repeated_repost",
    "self_repost",
    "never_reposted",
)
DROPPED_BY_DESIGN = ("never_reposted", "outside_window", "not_a_post", "excluded_user")


@dataclass(frozen=True)
class EpisodeCounts:
    episodes: int = 0
    reposts: int = 0
    largest_episode: int = 0
    reposts_before_original: int = 0
    tied: int = 0  # reposts at the time of the row before
    coarse: int = 0  # reposts at a whole multiple of five minutes
    first_time: int = 0  # in nanoseconds
    last_time: int = 0
    ordered_pairs: int = 0
    checksum_high: int = 0
    checksum_low: int = 0


@dataclass(frozen=True, kw_only=True)
class Counts(EpisodeCounts, UserCounts):
    rows: int
    usable: int
    originals: int
    recovered_originals: int
    reposts_as_originals: int
    replayed_rows: int
    malformed: int
    dropped: dict[str, int]  # by reason: CLEANING_REASONS always, others when they occur
    outside: dict[str, int]  # the `rows` and `reposts` outside the window, and faults by reason

    @property
    def rows_in_window(self) -> int:
        """The rows in the window, with those whose time is unknown."""
        return self.rows - self.outside.get("rows", 0)

    @property
    def reposts_in_window(self) -> int:
        """The input's reposts in the window, whatever became of them."""
        named = self.usable - self.originals - self.outside.get("reposts", 0)
        return named + self.faults_in_window["reposts_as_originals"]

    @property
    def faults_in_window(self) -> dict[str, int]:
        """By reason, the rows that were lost or misread, where a sound trace would have none."""
        faults = {**self.dropped, "reposts_as_originals": self.reposts_as_originals}
        return {
            reason: count - self.outside.get(reason, 0)
            for reason, count in faults.items()
            if reason not in DROPPED_BY_DESIGN
        }


def count_all(
    read: ReadCounts,
    posts: Posts,
    episodes: EpisodeCounts,
    dropped: dict[str, int],
    users: UserCounts,
) -> Counts:
    beyond = read.outside.get(BEYOND_LOOKBACK, 0)
    dropped = {**dropped, "outside_window": dropped.get("outside_window", 0) + beyond}
    not_posts = {"not_a_post": read.not_a_post} if read.not_a_post else {}
    return Counts(
        **vars(episodes),
        **vars(users),
        rows=read.rows,
        usable=read.usable,
        originals=read.originals,
        recovered_originals=posts.recovered_originals,
        reposts_as_originals=read.reposts_as_originals,
        replayed_rows=read.replayed,
        malformed=sum(read.malformed.values()),
        dropped={
            "repeated_pid": posts.repeated_pid,
            "colliding_pid": posts.colliding_pid,
            **{reason: dropped.get(reason, 0) for reason in CLEANING_REASONS},
            **dropped,
            **not_posts,
            **read.malformed,
        },
        outside={**read.outside, **posts.outside},
    )


def count_episodes(nested: DataFrame) -> tuple[EpisodeCounts, dict[str, int]]:
    """The counts of the cleaned rows: those that were kept, and the others by reason."""
    groups = nested.groupBy("reason").agg(
        *(F.expr(f"sum({name}) as {name}") for name in SUMS),
        F.expr("count(*) as episodes"),
        F.expr("sum(size) as reposts"),
        F.expr("max(size) + 1 as largest_episode"),
        F.expr("min(first_time) as first_time"),
        F.expr("max(last_time) as last_time"),
    )
    kept, dropped = EpisodeCounts(), {}
    for group in groups.collect():
        if group["reason"] is None:
            kept = EpisodeCounts(**{field.name: group[field.name] for field in fields(kept)})
        else:
            dropped[group["reason"]] = group["rows"]
    return kept, dropped
