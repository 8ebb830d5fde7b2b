"""The edge lists that a run is given: tested against the trace, with what the user is told."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.analysis import direction
from cem_spark.analysis.direction import Fault, Finding
from cem_spark.analysis.graph import Graph, distinct_edges
from cem_spark.errors import InputError
from cem_spark.methods.known.lists import Known, match
from cem_spark.progress import log
from cem_spark.reading.edge_lists import EdgeList, read_edge_list
from cem_spark.reading.reader import read_users
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.addresses import as_listed, with_the_traces_urls
from cem_spark.trace.exclusion import Excluded
from cem_spark.trace.follow_lists import CheckedLists, check_known, check_saved
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

FETCH_FOLLOWEES = "Fetch whom each user follows (`following`, `friends` or `getFollows`)."


@dataclass(frozen=True)
class ListNote:
    """How an edge list was read."""

    source: EdgeList
    warning: str | None  # about its direction
    checked: CheckedLists | None = None  # if it consists of users' lists

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.warning]), *(self.checked.warnings if self.checked else [])]


def described(*notes: ListNote | None) -> dict[str, Any]:
    """The entry of a summary; nothing if no edge list was read."""
    entries = {}
    for note in filter(None, notes):
        entry: dict[str, Any] = {"follower": note.source.follower, "warning": note.warning}
        if checked := note.checked:
            entry["whole_lists"] = checked.followee_lists + checked.follower_lists
            entry["lists_not_whole"] = sum(checked.left_out.values())
            entry["left_out"] = checked.left_out
        if note.source.excluded_entries:
            entry["excluded_entries"] = note.source.excluded_entries
        entries[note.source.name] = entry
    return {"edge_lists": entries} if entries else {}


def list_without(excluded: Excluded, source: EdgeList, workspace: Workspace) -> EdgeList:
    excluded = as_listed(excluded, source)
    rows = workspace.checkpoint(excluded.removed_from(source.rows, "src", "dst"), "follows")
    lists = source.lists
    if lists is not None:
        lists = replace(lists, frame=excluded.removed_from(lists.frame, "owner"))
    dropped = source.rows.count() - rows.count()
    return replace(source, rows=rows, lists=lists, excluded_entries=dropped)


def graph_without(excluded: Excluded, graph: Graph, workspace: Workspace) -> Graph:
    if graph.source is not None:
        return Graph.listed(list_without(excluded, graph.source, workspace), workspace)
    edges, pairs, known = graph.edges, graph.pairs, graph.known
    return replace(
        graph,
        edges=workspace.checkpoint(excluded.removed_from(edges, "src", "dst"), "graph"),
        pairs=None if pairs is None else excluded.removed_from(pairs, "src", "dst"),
        known=None if known is None else excluded.removed_from(known, "dst"),
    )


def tested_graph(trace: Prepared, graph: Graph) -> tuple[Graph, ListNote | None]:
    """Without the lists that are not whole. A result of ours needs no test, and gets no note."""
    source, checked = graph.source, None
    if source is None:
        return graph, None
    require_reposts(trace)
    if source.lists is not None:
        checked = check_saved(trace, with_the_traces_urls(trace, source))
        source = checked.source
        graph = Graph.listed(source, trace.workspace)
    finding = direction.check(trace, graph.edges, followee_lists=False)
    warning = None if finding is None else _message(source, finding)
    return graph, _logged(ListNote(source, warning, checked))


def read_known(
    spark: SparkSession,
    known: DataFrame | str,
    known_users: DataFrame | str | None,
    options: ReadOptions,
    workspace: Workspace,
    withhold: bool,
) -> tuple[EdgeList, DataFrame | None]:
    """The lists, and the users (uid) whose lists were asked for."""
    try:
        source = read_edge_list(
            spark, known, options, workspace, "known", "--known-columns", withhold
        )
    except InputError as error:
        raise InputError(f"--known: {error}") from error
    if known_users is None:
        return source, None
    try:
        return source, read_users(
            spark, known_users, replace(options, columns=None), workspace, withhold
        ).rows
    except InputError as error:
        raise InputError(f"--known-users: {error}") from error


def tested_known(
    trace: Prepared, source: EdgeList, asked: DataFrame | None
) -> tuple[Known, ListNote]:
    """The whole lists, matched with the trace."""
    source = with_the_traces_urls(trace, source)
    checked = check_known(trace, source, asked)
    if checked.follower_lists and not checked.followee_lists:
        raise InputError(f"--known holds lists of followers, not followees. {FETCH_FOLLOWEES}")
    if checked.follower_lists:
        log.warning(f"--known: {checked.follower_lists:,} lists of followers were left out.")
    whole = checked.lists.whole.where("not of_followers").selectExpr("owner as uid")
    # Only a plain table can have its columns swapped, and there --known-users shows it.
    declared = asked is not None and source.lists is None
    fetched = asked if asked is not None and declared else whole
    # Reversed lists look short as well, so the direction is tested with the short ones.
    as_read = trace.workspace.cache(distinct_edges(source.followee_edges))
    warning = _about_direction(trace, source, as_read, None if asked is None else fetched)
    note = _logged(ListNote(source, warning, checked))
    edges = distinct_edges(checked.source.followee_edges)
    if declared:
        fetched = frames.join(whole, fetched, "uid", "left_semi")
    try:
        return match(trace, edges, fetched, declared), note
    except InputError as error:
        if not checked.left_out:
            raise
        raise InputError(f"{checked.warnings[0]} Too little is left: {error}") from error


def _about_direction(
    trace: Prepared, source: EdgeList, edges: DataFrame, fetched: DataFrame | None
) -> str | None:
    """Reversed lists would be written as certain edges, so plainly reversed ones are refused."""
    finding = direction.check(trace, edges, followee_lists=True, fetched=fetched)
    if finding is None:
        return None
    text = _message(source, finding)
    if finding.plain and not source.named_by_user:
        as_read = source.naming(swapped=False)
        raise InputError(text + (f" If it is right as it is, pass {as_read}." if as_read else ""))
    return text


def _logged(note: ListNote) -> ListNote:
    for warning in note.warnings:
        log.warning(warning)
    return note


def _message(source: EdgeList, finding: Finding) -> str:
    flag = source.naming(swapped=True)
    swap = f"Pass {flag}." if flag else "Exchange the follower and the followee in it."
    seen = f"With the follower taken to be {source.follower}, {finding.evidence}."
    if finding.fault is Fault.SWAPPED:
        return f"The columns of {source.title} look swapped. {seen} {swap}"
    cure = FETCH_FOLLOWEES if source.name == "known" else swap
    if not finding.plain:
        cure += f" Or, if its columns are swapped: {swap}"
    return f"{source.title} seems to list each user's followers, not followees. {seen} {cure}"
