"""The edges that came and went since an earlier graph, each with its reason.

A method chooses each follower's edges from that follower's reposts. So the reason is what happened
to those, unless the edge's own evidence has left the trace.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.nesting import rows_of
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Earlier:
    edges: DataFrame  # src, dst; first_used and known where its method gave them
    reposts: DataFrame | None  # uid, reposts; if it stored them
    first_time: int  # in nanoseconds, rounded down to a second
    end: int  # just after its last time


def changes_since(earlier: Earlier, trace: Prepared, edges: DataFrame, since: int) -> DataFrame:
    """src, dst, change and reason. `since` is where the trace's window starts."""
    both = _marked(earlier.edges, since, is_old=True).union(_marked(edges, since, is_old=False))
    # By follower, so that what follows shuffles the edges no more.
    both = trace.workspace.cache(both.repartition(trace.partitions, "dst"))
    followers = both.groupBy("dst").agg(
        F.expr("max(is_old and used_before_window) as lost_evidence"),
        F.expr("max(known) as has_list"),
    )
    changed = both.groupBy("dst", "src").agg(
        F.expr("min(is_old) as went"),
        F.expr("not max(is_old) as came"),
        F.expr("max(is_old and used_before_window) as used_before_window"),
    )
    changed = changed.where("came or went")
    facts = frames.hash_join(changed, followers, "dst", trace.partitions)
    facts = frames.hash_join(facts, _reposts(earlier, trace), "dst", trace.partitions, "left")
    sources = trace.users.selectExpr("uid as src", "true as source_is_here")
    facts = frames.hash_join(facts, sources, "src", trace.partitions, "left")

    own_evidence_left = "went and (used_before_window or source_is_here is null or reposts is null)"
    gained = "later > 0 or reposts > reposts_before"
    lost = "lost_evidence or reposts - later < reposts_before"
    window_moved = trace.counts.first_time >= earlier.first_time + 10**9
    can_tell = earlier.reposts is not None or "first_used" in earlier.edges.columns
    reason = (
        F.when(F.col("has_list"), "known_list")
        .when(F.expr(own_evidence_left), "left_window")
        .when(F.expr(gained), "new_reposts")
        .when(F.expr(lost), "left_window")
        .otherwise("fit" if can_tell or not window_moved else "unknown")
    )
    return facts.select(
        "src", "dst", F.expr("if(came, 'came', 'went') as change"), reason.alias("reason")
    )


def _marked(edges: DataFrame, since: int, is_old: bool) -> DataFrame:
    early = (
        f"unix_micros(first_used) < {since // 1000}" if "first_used" in edges.columns else "false"
    )
    return edges.selectExpr(
        "src",
        "dst",
        f"{is_old} as is_old",
        f"({early}) is true as used_before_window",
        f"{'known' if 'known' in edges.columns else 'false'} as known",
    )


def _reposts(earlier: Earlier, trace: Prepared) -> DataFrame:
    """For each user of the trace as dst: their reposts, the `later` ones, and `reposts_before`."""
    recent = rows_of(trace.kept.where(F.col("last_time") >= earlier.end), "uid", "t", "before")
    later = recent.where((F.col("t") >= earlier.end) & (F.col("before") > 0))
    parts = trace.users.selectExpr("uid", "reposts", "0L as later", "0L as reposts_before")
    parts = parts.union(later.selectExpr("uid", "null", "1", "0"))
    if earlier.reposts is not None:
        parts = parts.union(earlier.reposts.selectExpr("uid", "null", "0", "reposts"))
    sums = (F.sum(name).alias(name) for name in parts.columns[1:])
    summed = parts.groupBy(F.col("uid").alias("dst")).agg(*sums)
    if earlier.reposts is None:
        return summed.withColumn("reposts_before", F.expr("bigint(null)"))
    return summed
