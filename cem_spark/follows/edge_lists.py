"""Edge lists and saved follow lists: their edges, and what the format shows of each list."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.follows.saved_lists import LIST_KEY, SavedLists, saved_lists
from cem_spark.reading import canonical, columns, follow_rows
from cem_spark.reading.reader import Data, Input, ReadCounts, Reading, read
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class EdgeList:
    name: str  # graph, truth or known
    rows: DataFrame  # src, dst, score, and the list that each is in: owner, of_followers
    counts: ReadCounts
    lists: SavedLists | None  # unless it is a plain table of edges
    formats: frozenset[str]
    follower: str  # what was taken as the follower, in words
    flag: str | None  # that names the columns
    columns: dict[str, str]  # by role; empty unless all files have the same
    named_by_user: bool
    empty_lists: DataFrame | None = None  # owner: who follows nobody, as a plain table says
    excluded_entries: int = 0  # rows that named a user of --exclude-users

    @property
    def edges(self) -> DataFrame:
        """src, dst, score, without those of the lists that are not whole."""
        return self._of_whole_lists().select("src", "dst", "score")

    @property
    def followee_edges(self) -> DataFrame:
        """The edges of the whole lists of followees, as src, dst and score."""
        return (
            self._of_whole_lists().where("of_followers is not true").select("src", "dst", "score")
        )

    def _of_whole_lists(self) -> DataFrame:
        if self.lists is None:
            return self.rows
        return frames.join(self.rows, self.lists.left_out, LIST_KEY, "left_anti")

    def mapped(self, change: Callable[..., DataFrame]) -> "EdgeList":
        """The list with `change(frame, *columns)` applied to each frame's columns of users."""
        lists, empty = self.lists, self.empty_lists
        return replace(
            self,
            rows=change(self.rows, "src", "dst", "owner"),
            lists=lists and replace(lists, frame=change(lists.frame, "owner")),
            empty_lists=None if empty is None else change(empty, "owner"),
        )

    @property
    def title(self) -> str:
        return "GRAPH" if self.name == "graph" else f"--{self.name}"

    def naming(self, swapped: bool) -> str | None:
        """The flag that reads the columns as now, or the other way round."""
        if not (self.flag and self.columns):
            return None
        src, dst = self.columns["src"], self.columns["dst"]
        roles = {**self.columns, "src": dst, "dst": src} if swapped else self.columns
        ends = (f"{role}={roles[role]}" for role in ("src", "dst", "score") if role in roles)
        return f"{self.flag} {shlex.quote(','.join(ends))}"


def read_edge_list(
    spark: SparkSession,
    data: Data,
    options: ReadOptions,
    workspace: Workspace,
    name: str,
    flag: str | None,
    withhold: bool = False,
    whole_lists: bool = False,
) -> EdgeList:
    """An edge list or saved follow lists. `flag` is the one that names the columns.

    `whole_lists` says that each dst has all its edges, so that a row may stand for an empty list.
    """
    roles = replace(columns.GRAPH, flag=flag)
    convert = follow_rows.list_batch if whole_lists else follow_rows.edge_batch
    found = read(
        spark,
        data,
        Reading("graph", roles, canonical.EDGES, convert, withhold),
        options,
        workspace,
    )
    rows, lists, empty_lists = found.rows, None, None
    if found.counts.empty_lists:
        is_empty = F.col("mark").eqNullSafe(canonical.FOLLOWS_NOBODY)
        rows, empty_lists = rows.where(~is_empty), rows.where(is_empty).selectExpr("dst as owner")
    if found.counts.marks > found.counts.empty_lists or found.left_out.empty_files:
        rows, lists = saved_lists(rows, found.left_out.empty_files, workspace)
    names = [source["columns"] for source in found.description]
    alike = names and "dst" in names[0] and all(other == names[0] for other in names)
    return EdgeList(
        name=name,
        rows=rows.select("src", "dst", "score", *LIST_KEY),
        counts=found.counts,
        lists=lists,
        empty_lists=empty_lists,
        formats=frozenset(source["format"] for source in found.description),
        follower=_follower(found),
        flag=flag,
        columns=names[0] if alike else {},
        named_by_user=bool({"src", "dst"} & columns.chosen(options.columns, roles).keys()),
    )


def _follower(found: Input) -> str:
    def words(source: dict) -> str:
        if "dst" not in source["columns"]:
            return f"as the {source['format']} format records it"
        name = source["columns"]["dst"]
        return f"column {name if name.isdecimal() else repr(name)}"

    return " or ".join(dict.fromkeys(map(words, found.description))) or "dst"
