"""The posts that each coordinated group shared, so that a person can check the group."""

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.analysis.coordination import CLOSE
from cem_spark.spark import frames
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.nesting import rows_of
from cem_spark.trace.prepared import Prepared

_TIME = pa.timestamp("us", "UTC")
POSTS = pa.schema(
    [
        ("coordinated_group", pa.int64()),
        ("episode", pa.string()),
        ("author", pa.string()),
        ("accounts", pa.int64()),  # of the group, who reposted it close to another of them
        ("first_repost", _TIME),
        ("last_repost", _TIME),
    ]
)


def coordinated_posts(trace: Prepared, members: DataFrame | None) -> DataFrame:
    """A row for each group and post. `members` has uid and coordinated_group."""
    if members is None:
        return frames.empty(trace.spark, POSTS)
    reposts = rows_of(trace.kept, "uid", "t", "before").where("before > 0")
    theirs = frames.hash_join(reposts, members, "uid", trace.partitions)
    in_turn = Window.partitionBy("coordinated_group", "episode").orderBy("t")
    moment = F.expr("t div 1000000")
    gap = F.least(moment - F.lag(moment).over(in_turn), F.lead(moment).over(in_turn) - moment)
    close = theirs.withColumn("gap", gap).where(F.col("gap") <= CLOSE)
    posts = close.groupBy("coordinated_group", "episode").agg(
        F.count("*").alias("accounts"),
        F.min("t").alias("first_repost"),
        F.max("t").alias("last_repost"),
    )
    authors = trace.kept.selectExpr("episode", "uid[0] as author")
    posts = frames.hash_join(authors, posts, "episode", trace.partitions)
    return posts.select(*POSTS.names[:4], *map(timestamp, POSTS.names[4:]))
