"""The one cleaning step: canonical rows to episodes, with a reason for every row that it drops.

The result never depends on the order of the rows.
"""

from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading.times import TimeReader, moment
from cem_spark.settings import ReadOptions

# One row for each user of an episode. Times are in nanoseconds.
CLEAN = pa.schema(
    [
        ("row", pa.int64()),  # unique, and ascending from the author through the reposters
        ("episode", pa.string()),
        ("pid", pa.string()),
        ("uid", pa.string()),
        ("t", pa.int64()),
        ("posted", pa.int64()),  # the author's t
        ("before", pa.int32()),  # how many strictly precede the row, so 0 for the author
        ("size", pa.int64()),  # the episode's reposts
    ]
)
NEVER = 2**63 - 1


@dataclass(frozen=True)
class Rules:
    """The time window in nanoseconds, and whether first sharers stand in for authors."""

    since: int = -NEVER
    until: int = NEVER
    first_sharer: bool = False

    @staticmethod
    def of(options: ReadOptions) -> "Rules":
        reader = TimeReader(options.time_unit, options.date_order)
        given = {"since": options.since, "until": options.until}
        window = {name: moment(text, reader, f"--{name}") for name, text in given.items() if text}
        rules = Rules(first_sharer=options.first_sharer, **window)
        if rules.since >= rules.until:
            raise InputError("--since is not before --until, so the window is empty. Swap them.")
        return rules


def clean(posts: DataFrame, rules: Rules, partitions: int) -> DataFrame:
    """CLEAN rows, with a `reason` that is null unless they are dropped, `tied` and any `via`."""
    rows = posts.selectExpr("*", "coalesce(rid, pid) as episode", "rid is not null as repost")
    rows = rows.repartition(partitions, "episode")
    if rules.first_sharer:
        rows = _with_first_sharers_as_authors(rows)
    rows = _in_episode_order(_with_extra_reposts_marked(rows, rules))
    ties_with_row_before = F.col("position") > F.col("before")
    ties_with_author = F.col("t") == F.col("posted")
    return rows.select(
        F.monotonically_increasing_id().alias("row"),
        "episode",
        "pid",
        "uid",
        F.coalesce("t", "posted").alias("t"),
        "posted",
        "before",
        "size",
        _reason_to_drop(rules).alias("reason"),
        (F.col("repost") & (ties_with_row_before | ties_with_author)).alias("tied"),
        *({"via"} & set(posts.columns)),
    )


def _with_first_sharers_as_authors(rows: DataFrame) -> DataFrame:
    earliest_first = Window.partitionBy("episode").orderBy("repost", "t", "uid", "pid")
    return rows.withColumn("repost", F.row_number().over(earliest_first) > 1)


def _outside_window(rules: Rules) -> Column:
    outside = (F.col("t") < rules.since) | (F.col("t") >= rules.until)
    return F.coalesce(outside, F.lit(False))


def _with_extra_reposts_marked(rows: DataFrame, rules: Rules) -> DataFrame:
    """A repost is `extra` if it is `outside` the window, or not its user's first of the episode."""
    rows = rows.withColumn("outside", F.col("repost") & _outside_window(rules))
    # Spark sorts quickest when the first key alone tells most rows apart.
    same_user = Window.partitionBy(F.xxhash64("episode", "uid"), "episode", "uid")
    repeated = F.row_number().over(same_user.orderBy("repost", "outside", "t", "pid")) > 1
    return rows.withColumn("extra", F.col("outside") | repeated)


def _in_episode_order(rows: DataFrame) -> DataFrame:
    """The author first, whatever the clocks say, then the reposts by time, then the extra ones."""
    # This order is total, so a task that is run again numbers its rows alike.
    rows = rows.sortWithinPartitions("episode", "repost", "extra", "t", "uid", "pid")
    by_time = Window.partitionBy("episode").orderBy("repost", "extra", "t")
    episode = by_time.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    kept_repost = F.col("repost") & ~F.col("extra")
    first_repost_time = F.min(F.when(kept_repost, F.col("t"))).over(episode)
    return rows.withColumns(
        {
            "before": F.rank().over(by_time) - 1,  # equal times share a rank
            "position": F.row_number().over(by_time) - 1,
            "size": F.count_if(kept_repost).over(episode),
            "author": F.first(F.when(~F.col("repost"), F.col("uid"))).over(episode),
            # An original known only by name takes the time of its first repost.
            "posted": F.coalesce(F.first("t").over(episode), first_repost_time),
        }
    )


def _reason_to_drop(rules: Rules) -> Column:
    no_author, no_reposts = F.col("author").isNull(), F.col("size") == 0
    return (
        F.when(no_author & F.col("cyclic"), "repost_cycle")
        .when(no_author, "unknown_original")
        .when(F.col("outside") | (no_reposts & _outside_window(rules)), "outside_window")
        .when(F.col("extra") & (F.col("uid") == F.col("author")), "self_repost")
        .when(F.col("extra"), "repeated_repost")
        .when(no_reposts, "never_reposted")
    )
