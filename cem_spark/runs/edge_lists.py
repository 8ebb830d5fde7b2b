"""The edge lists that a run is given: tested against the trace, with what the user is told."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.analysis import direction
from cem_spark.analysis.direction import Fault, Finding
from cem_spark.analysis.graph import Graph, distinct_edges
from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.reading.edge_lists import EdgeList, read_edge_list
from cem_spark.reading.reader import read_users
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.store import Store
from cem_spark.trace.prepared import Prepared

FETCH_FOLLOWEES = "Fetch whom each user follows (`following`, `friends` or `getFollows`)."


@dataclass(frozen=True)
class ListNote:
    """How an edge list was read."""

    source: EdgeList
    warning: str | None


@dataclass(frozen=True)
class KnownInput:
    source: EdgeList
    edges: DataFrame  # src, dst, of the whole lists
    fetched: DataFrame | None  # uid: whose lists those are, empty ones included


def described(*notes: ListNote | None) -> dict[str, Any]:
    """The entry of a summary; nothing if no edge list was read."""
    entries = {}
    for note in filter(None, notes):
        entry: dict[str, Any] = {"follower": note.source.follower, "warning": note.warning}
        if fetched := note.source.fetched:
            entry["whole_lists"] = fetched.followee_lists + fetched.follower_lists
            entry["lists_not_whole"] = fetched.lists_not_whole
        entries[note.source.name] = entry
    return {"edge_lists": entries} if entries else {}


def note_on_graph(trace: Prepared, graph: Graph) -> ListNote | None:
    """None for a result of ours, whose direction is known."""
    if graph.source is None:
        return None
    trace.require_reposts()
    finding = direction.check(trace, graph.edges, followee_lists=False)
    return _noted(graph.source, _message(graph.source, finding) if finding else None)


def read_known(
    spark: SparkSession,
    known: DataFrame | str,
    known_users: DataFrame | str | None,
    options: ReadOptions,
    store: Store,
) -> KnownInput:
    try:
        source = read_edge_list(spark, known, options, store, "known", "--known-columns")
    except InputError as error:
        raise InputError(f"--known: {error}") from error
    users = None
    if known_users is not None:
        try:
            users = read_users(spark, known_users, replace(options, columns=None), store).rows
        except InputError as error:
            raise InputError(f"--known-users: {error}") from error
    if shown := source.fetched:
        if shown.follower_lists and not shown.followee_lists:
            raise InputError(f"--known holds lists of followers, not followees. {FETCH_FOLLOWEES}")
        if shown.follower_lists:
            log.warning(f"--known: {shown.follower_lists:,} lists of followers were left out.")
        whole = shown.whole.selectExpr("dst as uid")
        users = whole if users is None else users.select("uid").union(whole)
        users = frames.join(users, shown.not_whole.selectExpr("dst as uid"), "uid", "left_anti")
    return KnownInput(source, store.cache(distinct_edges(source.followee_edges)), users)


def note_on_known(trace: Prepared, known: KnownInput, declared: bool) -> ListNote:
    """Reversed lists would be written as certain edges, so they are refused.

    `declared` says that the user named everyone whose list was fetched.
    """
    fetched = known.fetched if declared else None
    finding = direction.check(trace, known.edges, followee_lists=True, fetched=fetched)
    if finding is None:
        return _noted(known.source, None)
    text = _message(known.source, finding)
    if finding.plain and not known.source.named_by_user:
        as_read = known.source.naming(swapped=False)
        raise InputError(text + (f" If it is right as it is, pass {as_read}." if as_read else ""))
    return _noted(known.source, text)


def _noted(source: EdgeList, warning: str | None) -> ListNote:
    if warning:
        log.warning(warning)
    return ListNote(source, warning)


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
