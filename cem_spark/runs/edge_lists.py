"""The edge lists that a run is given: tested against the trace, with what the user is told."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.analysis import direction
from cem_spark.analysis.direction import Fault, Finding
from cem_spark.analysis.graph import Graph, distinct_edges
from cem_spark.errors import InputError
from cem_spark.methods.known.lists import Known, match
from cem_spark.progress import log
from cem_spark.reading.edge_lists import EdgeList, read_edge_list
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.addresses import as_listed, with_the_traces_ids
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
    rest = source.mapped(excluded.removed_from)
    rows = workspace.checkpoint(rest.rows, "follows")
    return replace(rest, rows=rows, excluded_entries=source.rows.count() - rows.count())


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


def tested_graph(
    trace: Prepared, graph: Graph, are_lists: bool = False, owners: DataFrame | None = None
) -> tuple[Graph, ListNote]:
    """Without the lists that are not whole.

    With `are_lists`, it has only the whole lists of its followers, or of these `owners` (uid).
    """
    assert graph.source is not None
    require_reposts(trace)
    (source, owners), checked = with_the_traces_ids(trace, graph.source, owners), None
    if owners is not None:
        source = _only_of(owners, source)
    if are_lists or source.lists is not None:
        checked = check_known(trace, source, owners) if are_lists else check_saved(trace, source)
        source = checked.source
    if source is not graph.source:
        graph = Graph.listed(source, trace.workspace)
    if source.name == "graph" and not (source.named_by_user or "score" in source.columns):
        _require_users_of(trace, graph)
    finding = direction.check(trace, graph.edges, followee_lists=False)
    return graph, _logged(ListNote(source, _about_direction(source, finding), checked))


def _only_of(owners: DataFrame, source: EdgeList) -> EdgeList:
    def theirs(frame: DataFrame, *columns: str) -> DataFrame:
        owner = F.coalesce("owner", "dst") if "dst" in columns else F.col("owner")
        return frames.join(frame.withColumn("uid", owner), owners, "uid", "left_semi").drop("uid")

    return source.mapped(theirs)


def _require_users_of(trace: Prepared, graph: Graph) -> None:
    """A graph with scores was inferred, and may fairly be asked about another trace."""
    ends = graph.edges.selectExpr("explode(array(src, dst)) as uid")
    if frames.join(ends, trace.users, "uid", "left_semi").isEmpty() and not ends.isEmpty():
        theirs, ours = (own.agg(F.min("uid")).collect()[0][0] for own in (ends, trace.users))
        assert graph.source is not None
        raise InputError(
            f"No user of GRAPH is in the trace: it has ids such as {theirs!r}, and the trace such "
            f"as {ours!r}. Use the same kind of id in both. {_as_it_is(graph.source)}"
        )


def read_known(
    spark: SparkSession,
    known: DataFrame | str,
    options: ReadOptions,
    workspace: Workspace,
    withhold: bool,
) -> EdgeList:
    try:
        return read_edge_list(
            spark, known, options, workspace, "known", "--known-columns", withhold, whole_lists=True
        )
    except InputError as error:
        raise InputError(f"--known: {error}") from error


def tested_known(
    trace: Prepared, source: EdgeList, asked: DataFrame | None
) -> tuple[Known, ListNote]:
    """The whole lists, matched with the trace."""
    source, asked = with_the_traces_ids(trace, source, asked)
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
    finding = direction.check(trace, as_read, True, None if asked is None else fetched)
    note = _logged(ListNote(source, _about_direction(source, finding), checked))
    edges = distinct_edges(checked.source.followee_edges)
    if declared:
        fetched = frames.join(whole, fetched, "uid", "left_semi")
    try:
        return match(trace, edges, fetched, declared), note
    except InputError as error:
        if not checked.left_out:
            raise
        raise InputError(f"{checked.warnings[0]} Too little is left: {error}") from error


def _about_direction(source: EdgeList, finding: Finding | None) -> str | None:
    """A list that plainly points the wrong way is refused, unless the user named its columns."""
    if finding is None:
        return None
    text = _message(source, finding)
    if finding.plain and not source.named_by_user:
        raise InputError(f"{text} {_as_it_is(source)}")
    return text


def _as_it_is(source: EdgeList) -> str:
    flag = source.naming(swapped=False)
    how = f"pass {flag}" if flag else f"`export` it as CSV, and name its columns with {source.flag}"
    return f"If it is right as it is, {how}."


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
