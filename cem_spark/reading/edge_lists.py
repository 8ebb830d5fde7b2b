"""Edge lists and saved follow lists: their edges, and which users' lists are whole."""

import shlex
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.progress import event, log
from cem_spark.reading import canonical, columns, follows
from cem_spark.reading.reader import Data, Input, ReadCounts, Reading, read
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.store import Store


@dataclass(frozen=True)
class Fetched:
    """What the format itself shows of the lists. Each frame has the column `dst`."""

    whole: DataFrame  # users whose list of followees is all here, be it empty
    not_whole: DataFrame  # users whose list of followees was left out
    followee_lists: int
    follower_lists: int
    lists_not_whole: int


@dataclass(frozen=True)
class EdgeList:
    name: str  # graph, truth or known
    edges: DataFrame  # src, dst, score
    followee_edges: DataFrame  # likewise, without those from lists of followers
    counts: ReadCounts
    fetched: Fetched | None
    follower: str  # what was taken as the follower, in words
    flag: str | None  # that names the columns
    columns: dict[str, str]  # by role; empty unless all files have the same
    named_by_user: bool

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
    spark: SparkSession, data: Data, options: ReadOptions, store: Store, name: str, flag: str | None
) -> EdgeList:
    """It logs what was taken as the follower. `flag` is the one that names the columns."""
    found = _read(spark, data, options, store, name, flag)
    _announce(found)
    return found


def read_own_edges(spark: SparkSession, edges: DataFrame, store: Store) -> EdgeList:
    """A result's edges, about whose columns there is nothing to tell."""
    return _read(spark, edges, ReadOptions(), store, "graph", None)


def _read(
    spark: SparkSession, data: Data, options: ReadOptions, store: Store, name: str, flag: str | None
) -> EdgeList:
    roles = replace(columns.GRAPH, flag=flag)
    found = read(
        spark, data, Reading("graph", roles, canonical.EDGES, follows.edge_batch), options, store
    )
    rows, fetched = found.rows, None
    if found.counts.marks:
        rows, fetched = _whole_lists(rows, store)
    names = [source["columns"] for source in found.description]
    alike = names and "dst" in names[0] and all(other == names[0] for other in names)
    return EdgeList(
        name=name,
        edges=rows.select("src", "dst", "score"),
        followee_edges=rows.where("of_followers is not true").select("src", "dst", "score"),
        counts=found.counts,
        fetched=fetched,
        follower=_follower(found),
        flag=flag,
        columns=names[0] if alike else {},
        named_by_user=bool({"src", "dst"} & columns.chosen(options.columns, roles).keys()),
    )


def _announce(found: EdgeList) -> None:
    name = found.title
    event("edge_list", f"{name}: the follower is {found.follower}", follower=found.follower)
    if found.fetched and (count := found.fetched.lists_not_whole):
        log.warning(
            f"{name}: {count:,} lists were left out, as they came back as an error or lack their "
            "last page. Fetch them again."
        )


def _follower(found: Input) -> str:
    def words(source: dict) -> str:
        if "dst" not in source["columns"]:
            return f"as the {source['format']} format records it"
        name = source["columns"]["dst"]
        return f"column {name if name.isdecimal() else repr(name)}"

    return " or ".join(dict.fromkeys(map(words, found.description))) or "dst"


def _whole_lists(rows: DataFrame, store: Store) -> tuple[DataFrame, Fetched]:
    """The edges without those of unfinished lists, or of follows that were undone."""
    pages = rows.where("mark in ('page', 'error') and owner is not null")
    has_last_page = "any(mark = 'page' and next_cursor is null)"
    # Only some formats say which cursor a page answers. There none may be left unanswered.
    unanswered = "size(array_except(collect_set(next_cursor), collect_set(cursor)))"
    unasked = "size(array_except(collect_set(cursor), array_append(collect_set(next_cursor), '')))"
    no_gap = f"count(cursor) = 0 or {unanswered} + {unasked} = 0"
    key = ["owner", "of_followers"]
    lists = pages.groupBy(*key).agg(F.expr(f"{has_last_page} and ({no_gap}) as whole"))
    lists = store.stage(lists, "lists")
    (counts,) = lists.selectExpr(
        "count_if(whole and not of_followers) as followee_lists",
        "count_if(whole and of_followers) as follower_lists",
        "count_if(not whole) as not_whole",
    ).collect()
    errors_without_owner = rows.where("mark = 'error' and owner is null").count()

    edges = frames.join(rows.where("mark is null"), lists.where("not whole"), key, "left_anti")
    edges = frames.join(
        edges, rows.where("mark = 'undone'").select("record"), "record", "left_anti"
    )
    of_followees = lists.where("not of_followers").selectExpr("owner as dst", "whole")
    return edges, Fetched(
        whole=of_followees.where("whole").select("dst"),
        not_whole=of_followees.where("not whole").select("dst"),
        followee_lists=counts["followee_lists"],
        follower_lists=counts["follower_lists"],
        lists_not_whole=counts["not_whole"] + errors_without_owner,
    )
