"""What a collector's format shows of each follow list. A list is whole only on evidence."""

import json
from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.reading import platforms
from cem_spark.reading.platforms.base import EMPTY_PAGE, ERROR, PARTIAL, UNDONE, ListFile
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace

LIST_KEY = ["owner", "of_followers"]
# The states of a list.
WHOLE = "whole"
FAILED = "failed"  # an error came back, or a page is missing
UNPROVEN = "unproven"  # it is empty like a hidden one, or ends where a page does
REMOTE = "remote"  # it was fetched from another server than its owner's
SHORT = "short"  # of its owner's following count
ABSENT = "absent"  # it was asked for, and nothing of it was saved


@dataclass(frozen=True)
class SavedLists:
    frame: DataFrame  # a checkpoint: owner, of_followers, state
    failed_without_owner: int  # errors and empty files that do not say whose list they are
    hold_every_edge: bool  # no edge came without a list, as those of a stream do

    @property
    def whole(self) -> DataFrame:
        return self.frame.where(F.col("state") == WHOLE).select(*LIST_KEY)

    @property
    def left_out(self) -> DataFrame:
        return self.frame.where(F.col("state") != WHOLE).select(*LIST_KEY)


def saved_lists(
    rows: DataFrame, empty_files: list[str], workspace: Workspace
) -> tuple[DataFrame, SavedLists]:
    """The follows among the rows that were not undone or replaced, and their lists."""
    failures = [platforms.failed_list(ListFile(path)) for path in empty_files]
    if owned := [(f.owner, f.of_followers, f.mark) for f in failures if f.owner]:
        # Not createDataFrame, which a Connect client of Spark 4.1 cannot use on a server of 4.0.
        schema = "array<struct<owner string, of_followers boolean, mark string>>"
        listed = json.dumps([dict(zip((*LIST_KEY, "mark"), own, strict=True)) for own in owned])
        errors = rows.sparkSession.range(1).select(F.inline(F.from_json(F.lit(listed), schema)))
        rows = rows.unionByName(errors, allowMissingColumns=True)
    errors, edges, versions = rows.selectExpr(
        f"count_if(owner is null and mark = '{ERROR}')",
        "count_if(owner is null and mark is null)",
        "count(version)",
    ).collect()[0]
    if versions:
        latest = F.max("version").over(Window.partitionBy(*LIST_KEY))
        is_current = F.col("version").isNull() | (F.col("version") == latest)
        rows = rows.withColumn("current", is_current).where("current").drop("current")
    lists = SavedLists(
        frame=workspace.checkpoint(_states(rows.where("owner is not null")), "lists"),
        failed_without_owner=errors + len(failures) - len(owned),
        hold_every_edge=not edges,
    )
    undone = rows.where(F.col("mark") == UNDONE).select("record")
    return frames.join(rows.where("mark is null"), undone, "record", "left_anti"), lists


def _states(rows: DataFrame) -> DataFrame:
    cursors, nexts = "collect_set(cursor)", "collect_set(next_cursor)"
    # Only some formats say which cursor a page answers. There none may be left unanswered.
    unanswered = f"size(array_except({nexts}, {cursors}))"
    unasked = f"size(array_except({cursors}, array_append({nexts}, '')))"
    facts = {
        "has_last_page": f"any(mark != '{ERROR}' and next_cursor is null)",
        "has_gap": f"count(cursor) > 0 and {unanswered} + {unasked} > 0",
        "has_error": f"count_if(mark = '{ERROR}') > 0",
        "answers_cursors": "count(cursor) > 0",
        "numbered": "size(collect_set(page_number))",
        "last_number": "max(page_number) + if(min(page_number) = 0, 1, 0)",
        "is_partial": f"count_if(mark = '{PARTIAL}') > 0",
        "has_empty_page": f"count_if(mark = '{EMPTY_PAGE}') > 0",
        "members": "size(collect_set(if(mark is null, if(of_followers, dst, src), null)))",
        "page_size": "max(page_size)",
    }
    lists = rows.groupBy(*LIST_KEY).agg(*(F.expr(f"{v} as {k}") for k, v in facts.items()))
    # Only a page that says which cursor it answers shows that one which failed was fetched again.
    failed = F.expr("not has_last_page or has_gap or numbered < last_number")
    failed |= F.expr("has_error and not answers_cursors")
    ends_with_full_page = F.expr("members % page_size = 0 and not has_empty_page")
    may_be_hidden = F.expr("members = 0 and page_size is not null")
    state = F.when(failed, FAILED).when(F.col("is_partial"), REMOTE)
    state = state.when(ends_with_full_page | may_be_hidden, UNPROVEN)
    return lists.select(*LIST_KEY, state.otherwise(WHOLE).alias("state"))
