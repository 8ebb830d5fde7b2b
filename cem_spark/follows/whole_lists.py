"""Which follow lists are whole, by their format and by their owners' counts in the profiles."""

from collections import Counter
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.follows.edge_lists import EdgeList
from cem_spark.follows.saved_lists import (
    ABSENT,
    FAILED,
    LIST_KEY,
    REMOTE,
    SHORT,
    UNPROVEN,
    WHOLE,
    SavedLists,
)
from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared

# Counts include deleted accounts and are of another day, so a whole list may be somewhat shorter.
LEAST_SHARE, FEWEST_LACKING = 0.6, 3
FEW_STRANGERS = 0.05  # of the followees, in lists that were cut down to the trace's users
WHY_LEFT_OUT = {
    FAILED: "came back as an error or an empty file, or lack a page",
    UNPROVEN: "are empty as a hidden list is, or end exactly where a page does",
    REMOTE: "came from another server than their owner's, which knows only a part",
    SHORT: "are far shorter than their owner's count in the profiles",
    ABSENT: "were asked for and are absent (in a table, an empty list is a row with a blank src)",
}


@dataclass(frozen=True)
class CheckedLists:
    source: EdgeList  # whose `lists` have their final states
    followee_lists: int  # whole ones
    follower_lists: int
    left_out: dict[str, int]  # by state
    warnings: list[str]

    @property
    def lists(self) -> SavedLists:
        assert self.source.lists is not None
        return self.source.lists


def check_saved(trace: Prepared, source: EdgeList) -> CheckedLists:
    """Which lists are whole, in a graph that is given as saved lists."""
    assert source.lists is not None
    return _checked(trace, source, source.lists, is_table=False)


def check_known(trace: Prepared, source: EdgeList, asked: DataFrame | None) -> CheckedLists:
    """Here each dst's edges are a list. `asked` (uid) are all users whose list was fetched.

    One of those without a row is unknown, since a fetch that failed leaves no row either.
    """
    saved = source.lists
    in_list = {"owner": F.coalesce("owner", "dst"), "of_followers": F.expr("of_followers is true")}
    owners = [(source.rows.where("owner is null").selectExpr("dst as owner"), WHOLE)]
    if source.empty_lists is not None:
        owners.append((source.empty_lists, WHOLE))
    if asked is not None:
        owners.append((asked.selectExpr("uid as owner"), ABSENT))
    lists = None if saved is None else saved.frame
    for users, state in owners:
        more = users.distinct().withColumns({"of_followers": F.lit(False), "state": F.lit(state)})
        if lists is not None:
            more = lists.unionByName(
                frames.join(more, lists.select(*LIST_KEY), LIST_KEY, "left_anti")
            )
        lists = more
    assert lists is not None
    every = SavedLists(lists, saved.failed_without_owner if saved else 0, hold_every_edge=True)
    source = replace(source, rows=source.rows.withColumns(in_list))
    return _checked(trace, source, every, is_table=saved is None)


def _checked(trace: Prepared, source: EdgeList, lists: SavedLists, is_table: bool) -> CheckedLists:
    sized = trace.workspace.checkpoint(
        _with_sizes(lists.frame, source.rows, trace.profile_table), "lists"
    )
    lacking = F.col("expected") - F.col("listed")
    far_shorter = (F.col("listed") < LEAST_SHARE * F.col("expected")) & (lacking >= FEWEST_LACKING)
    is_short = (far_shorter | F.expr("listed = 0 and expected > 0")) & (F.col("state") == WHOLE)
    warnings = []
    if is_table and _were_cut_down(trace, source, sized.withColumn("short", is_short)):
        is_short = F.lit(False)
        warnings.append(
            f"Most lists of {source.title} are far shorter than their owners' following counts, "
            "and name only users of the trace. They are taken as cut down to those users, so the "
            "counts cannot check them. If they were cut off instead, fetch them again."
        )
    is_proven = F.col("state").isin(UNPROVEN, REMOTE, ABSENT) & (lacking <= 0)
    state = F.when(is_short, SHORT).when(is_proven, WHOLE).otherwise(F.col("state"))
    final = sized.withColumn("state", state)

    states, whole = Counter[str](), Counter[bool]()
    for name, of_followers, count in final.groupBy("state", "of_followers").count().collect():
        if name == WHOLE:
            whole[of_followers] = count
        else:
            states[name] += count
    # An error that names no owner is most likely one of the absent lists.
    states[FAILED] += lists.failed_without_owner
    states[ABSENT] -= lists.failed_without_owner
    left_out = {name: states[name] for name in WHY_LEFT_OUT if states[name] > 0}
    if left_out:
        causes = "; ".join(f"{n:,} {WHY_LEFT_OUT[name]}" for name, n in left_out.items())
        warnings.append(
            f"{source.title}: {sum(left_out.values()):,} lists are not known to be whole, and were "
            f"left out: {causes}. Fetch them again, to their last page."
        )
    source = replace(source, lists=replace(lists, frame=final.select(*LIST_KEY, "state")))
    return CheckedLists(source, whole[False], whole[True], left_out, warnings)


def _with_sizes(lists: DataFrame, rows: DataFrame, profiles: DataFrame | None) -> DataFrame:
    """The lists with how many users each has `listed`, and how many a profile `expected`."""
    sizes = rows.groupBy(*LIST_KEY).agg(F.expr("count(distinct src, dst) as listed"))
    sized = frames.join(lists, sizes, LIST_KEY, "left").fillna(0, "listed")
    if profiles is None:
        return sized.withColumn("expected", F.expr("bigint(null)"))
    counted = frames.join(sized, profiles.withColumnRenamed("uid", "owner"), "owner", "left")
    return counted.selectExpr(*sized.columns, "if(of_followers, followers, following) as expected")


def _were_cut_down(trace: Prepared, source: EdgeList, sized: DataFrame) -> bool:
    """Research data often keeps only the follows among a trace's users."""
    if trace.profile_table is None:
        return False
    counted = sized.where(f"expected is not null and state != '{ABSENT}'")
    lists, short, longest = counted.selectExpr("count(*)", "count_if(short)", "max(listed)").head(
        1
    )[0]
    if short <= lists / 2:
        return False
    stop_at_one_length = counted.where(F.col("listed") == longest).count() > lists / 2
    strangers = frames.join(source.rows, trace.users.selectExpr("uid as src"), "src", "left_anti")
    return not stop_at_one_length and strangers.count() <= FEW_STRANGERS * source.counts.usable
