"""The edges that came and went since an earlier graph, each with its reason.

An edge's evidence is the episodes in which src precedes dst, and a method chooses each follower's
edges from that follower's reposts. So the reason is what happened to the one, or else to the other.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.nesting import rows_of
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Earlier:
    edges: DataFrame  # src, dst; first_used and known where its method gave them
    rows: DataFrame | None  # its `hashed_rows`, if it stored them
    end: int  # just after its last time, in nanoseconds
    is_same_trace: bool


def hashed_rows(trace: Prepared) -> DataFrame:
    """uid, episode, post, before: enough of each row to tell later whether it is still there."""
    # An original that is known only through its reposts has no time of its own.
    post = "hash(pid, if(before > 0, t, 0)) as post"
    rows = trace.rows("pid", "uid", "t", "before")
    return rows.selectExpr("uid", "xxhash64(episode) as episode", post, "before")


def changes_since(earlier: Earlier, trace: Prepared, edges: DataFrame, since: int) -> DataFrame:
    """src, dst, change and reason. `since` is where the trace's window starts."""
    changed = trace.workspace.cache(_changed(earlier.edges, edges, since, trace.partitions))
    if earlier.rows is None:
        facts = _by_times(changed, earlier, trace)
    else:
        facts = _by_rows(changed, earlier.rows, trace)
    for end in ("src", "dst"):
        users = trace.users.selectExpr(f"uid as {end}", f"true as has_{end}")
        facts = frames.hash_join(facts, users, end, trace.partitions, "left")
    own_left = F.expr("went and (lost_evidence or has_src is null or has_dst is null) is true")
    own_came = F.expr("not went and gained_evidence is true")
    of_follower = Window.partitionBy("dst")
    reason = (
        F.when(F.col("has_list"), "known_list")
        .when(own_left, "left_window")
        .when(own_came | F.col("gained_reposts"), "new_reposts")
        .when(F.col("lost_reposts") | F.max(own_left).over(of_follower), "left_window")
        .when(F.max(own_came).over(of_follower), "new_reposts")
        .otherwise("fit" if earlier.rows is not None or earlier.is_same_trace else "unknown")
    )
    return facts.select(
        "src", "dst", F.expr("if(went, 'went', 'came') as change"), reason.alias("reason")
    )


def _changed(old: DataFrame, new: DataFrame, since: int, partitions: int) -> DataFrame:
    """The edges of only one of the graphs."""

    def marked(edges: DataFrame, is_old: bool) -> DataFrame:
        is_dated = is_old and "first_used" in edges.columns
        early = f"unix_micros(first_used) < {since // 1000}" if is_dated else "false"
        known = "known" if "known" in edges.columns else "false"
        return edges.selectExpr(
            "src", "dst", f"{is_old} as is_old", f"({early}) is true as early", f"{known} as known"
        )

    both = marked(old, True).union(marked(new, False)).repartition(partitions, "dst")
    edges = both.groupBy("dst", "src").agg(
        F.expr("count(*) as graphs"),
        F.expr("max(is_old) as went"),
        F.expr("max(early) as used_before_window"),
        F.expr("max(known) as known"),
    )
    edges = edges.withColumns(
        {
            "has_list": F.expr("max(known) over (partition by dst)"),
            "any_before_window": F.expr("max(used_before_window) over (partition by dst)"),
        }
    )
    return edges.where("graphs = 1").drop("graphs", "known")


def _by_rows(changed: DataFrame, old_rows: DataFrame, trace: Prepared) -> DataFrame:
    """The changed edges, with whether each lost or gained evidence, and its follower reposts."""
    rows, partitions = trace.workspace.cache(_touched(old_rows, trace)), trace.partitions
    users = rows.groupBy("uid").agg(
        F.expr("count(*) as episodes"),
        F.expr("max(differs and was > 0) as lost_reposts"),
        F.expr("max(differs and now > 0) as gained_reposts"),
    )
    sources = users.selectExpr("uid as src", "episodes as src_episodes")
    changed = frames.hash_join(changed, sources, "src", partitions, "left")
    changed = frames.hash_join(
        changed, users.withColumnRenamed("uid", "dst"), "dst", partitions, "left"
    )
    changed = trace.workspace.cache(changed)

    # The episodes of the less active end are searched for the other, as a bot's are too many.
    ends = changed.where("src_episodes > 0 and episodes > 0").selectExpr(
        "src",
        "dst",
        "if(src_episodes < episodes, src, dst) as few",
        "if(src_episodes < episodes, dst, src) as many",
    )
    place = "struct(was, now, differs)"
    few = rows.selectExpr("uid as few", "episode as episode", f"{place} as of_few")
    many = rows.selectExpr("uid as many", "episode as episode", f"{place} as of_many")
    met = frames.hash_join(ends, few, "few", partitions)
    met = frames.hash_join(met, many, ["many", "episode"], partitions).selectExpr(
        "src", "dst", "if(few = src, of_few, of_many) as i", "if(few = src, of_many, of_few) as j"
    )
    by_edge = met.where("i.differs or j.differs").groupBy("src", "dst")
    evidence = by_edge.agg(
        F.expr("max(i.was < j.was) as lost_evidence"),
        F.expr("max(i.now < j.now) as gained_evidence"),
    )
    return frames.hash_join(changed, evidence, ["src", "dst"], partitions, "left")


def _touched(old_rows: DataFrame, trace: Prepared) -> DataFrame:
    """Each user of each episode that differs between the traces.

    `was` and `now` count the user's predecessors there, and are null where the user is absent.
    """
    both = old_rows.withColumn("is_old", F.lit(True))
    both = both.unionByName(hashed_rows(trace).withColumn("is_old", F.lit(False)))
    by_user = both.repartition(trace.partitions, "episode").groupBy("episode", "uid")
    rows = by_user.agg(
        F.expr("max(if(is_old, before, null)) as was"),
        F.expr("max(if(is_old, null, before)) as now"),
        F.expr("count(*) = 1 or min(post) != max(post) as differs"),
    )
    touched = F.expr("max(differs) over (partition by episode)")
    return rows.withColumn("touched", touched).where("touched").drop("touched")


def _by_times(changed: DataFrame, earlier: Earlier, trace: Prepared) -> DataFrame:
    """The reasons of `_by_rows`, as far as the two windows alone can prove them."""
    recent = rows_of(trace.kept.where(F.col("last_time") >= earlier.end), "uid", "t", "before")
    later = recent.where((F.col("t") >= earlier.end) & (F.col("before") > 0))
    followers = later.selectExpr("uid as dst", "true as gained_reposts").distinct()
    return frames.hash_join(changed, followers, "dst", trace.partitions, "left").selectExpr(
        "*",
        "used_before_window as lost_evidence",
        "false as gained_evidence",
        "any_before_window as lost_reposts",
    )
