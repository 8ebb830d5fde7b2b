"""The one cleaning step: canonical rows to episodes, with a reason for every row that it drops.

The result never depends on the order of the rows.
"""

from collections import Counter
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading.times import TimeReader, moment
from cem_spark.settings import ReadOptions
from cem_spark.spark.adapter import keep, release
from cem_spark.spark.frames import join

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
DROP_REASONS = (
    "repeated_pid", "colliding_pid", "unknown_original", "repost_cycle", "outside_window",
    "repeated_repost", "self_repost", "never_reposted",
)  # fmt: skip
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


def clean(posts: DataFrame, rules: Rules, partitions: int) -> tuple[DataFrame, Counter[str]]:
    """Cached CLEAN rows with a `reason`, null unless they are dropped, and the counts."""
    marked = keep(_marked(posts.withColumn("cyclic", F.lit(False)), rules, partitions), "clean")
    found = summarise(marked)
    # A repost of a repost looks like this at first, and most traces have none.
    if found["unknown_original"] and (rooted := _with_root_rids(posts)) is not None:
        release(marked)
        marked = keep(_marked(rooted, rules, partitions), "clean")
        found = summarise(marked)
        release(rooted)
    return marked, found


def _with_root_rids(posts: DataFrame) -> DataFrame | None:
    """Each round halves every chain of reposts, and what stays linked is `cyclic`.

    None if no repost names a repost.
    """
    originals = posts.where("rid is null").withColumn("cyclic", F.lit(False))
    reposts, counts = posts.where("rid is not null"), list[int]()
    while not counts or counts[-1] not in (0, *counts[:-1]):
        links = reposts.selectExpr("pid as rid", "rid as above")
        moved = join(reposts, links, "rid", "left").withColumns(
            {"rid": F.coalesce("above", "rid"), "cyclic": F.col("above").isNotNull()}
        )
        last, reposts = reposts, keep(moved.drop("above"), "chains")
        counts.append(reposts.where("cyclic").count())
        release(*[last] * (len(counts) > 1))
    rooted = keep(originals.unionByName(reposts), "posts") if counts[0] else None
    if rooted is not None:
        rooted.count()
    release(reposts)
    return rooted


def _marked(posts: DataFrame, rules: Rules, partitions: int) -> DataFrame:
    repost, t = F.col("repost"), F.col("t")
    outside = F.coalesce((t < rules.since) | (t >= rules.until), F.lit(False))
    episode = Window.partitionBy("episode")
    rows = posts.selectExpr("*", "coalesce(rid, pid) as episode", "rid is not null as repost")
    rows = rows.repartition(partitions, "episode")
    if rules.first_sharer:
        nth = F.row_number().over(episode.orderBy("repost", "t", "uid", "pid"))
        rows = rows.withColumn("repost", nth > 1)

    rows = rows.withColumn("late", repost & outside)
    # Spark sorts quickest when the first key alone tells most rows apart.
    visits = Window.partitionBy(F.xxhash64("episode", "uid"), "episode", "uid")
    visits = visits.orderBy("repost", "late", "t", "pid")
    rows = rows.withColumn("spare", F.col("late") | (F.row_number().over(visits) > 1))

    # The order is total, so a partition that is computed again numbers its rows alike. It also
    # serves the window, where the author is first whatever the clocks say, and equal times tie.
    rows = rows.sortWithinPartitions("episode", "repost", "spare", "t", "uid", "pid")
    by_time = episode.orderBy("repost", "spare", "t")
    whole = by_time.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    counted = repost & ~F.col("spare")
    earliest = F.min(F.when(counted, t)).over(whole)
    rows = rows.withColumns(
        {
            "before": F.rank().over(by_time) - 1,
            "nth": F.row_number().over(by_time) - 1,
            "size": F.count_if(counted).over(whole),
            "author": F.first(F.when(~repost, F.col("uid"))).over(whole),
            # An original known only by name takes the time of its first repost.
            "posted": F.coalesce(F.first(t).over(whole), earliest),
        }
    )
    orphan, lone = F.col("author").isNull(), F.col("size") == 0
    reason = (
        F.when(orphan & F.col("cyclic"), "repost_cycle")
        .when(orphan, "unknown_original")
        .when(F.col("late") | (lone & outside), "outside_window")
        .when(F.col("spare") & (F.col("uid") == F.col("author")), "self_repost")
        .when(F.col("spare"), "repeated_repost")
        .when(lone, "never_reposted")
    )
    tied = repost & ((F.col("nth") > F.col("before")) | (t == F.col("posted")))
    rows = rows.withColumns({"reason": reason, "tied": tied, "t": F.coalesce("t", "posted")})
    number = F.monotonically_increasing_id().alias("row")
    return rows.select(number, *CLEAN.names[1:], "reason", "tied")


def summarise(marked: DataFrame) -> Counter[str]:
    """The rows that were dropped, by reason, and the extent of the others."""
    groups = marked.groupBy("reason").agg(
        F.count("*").alias("count"),
        F.expr("count_if(before = 0) as episodes"),
        F.expr("count_if(before > 0) as reposts"),
        F.expr("count_if(t < posted) as reposts_before_original"),
        F.expr("count_if(tied) as tied"),
        F.expr("max(size) + 1 as largest_episode"),
        F.min("t").alias("first_time"),
        F.max("t").alias("last_time"),
    )
    found = {row["reason"]: row.asDict() for row in groups.collect()}
    kept = {k: v for k, v in found.pop(None, {}).items() if k not in ("reason", "count")}
    return Counter({**kept, **{reason: row["count"] for reason, row in found.items()}})
