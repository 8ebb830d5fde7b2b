"""The edge lists that a run is given, checked against its trace."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.evaluation import Truth
from cem_spark.analysis.graph import Graph, distinct_edges
from cem_spark.errors import InputError
from cem_spark.follows import direction
from cem_spark.follows.addresses import with_the_traces_ids
from cem_spark.follows.coverage import require_everyones_edges
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.follows.notes import FETCH_FOLLOWEES, ListNote, as_it_is, note_on
from cem_spark.follows.whole_lists import check_known, check_saved
from cem_spark.methods.known.lists import Known, match
from cem_spark.progress import log
from cem_spark.runs.inputs import GivenLists, GivenTruth
from cem_spark.spark import frames
from cem_spark.spark.phases import Phases
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared


def checked_truth(
    phases: Phases, trace: Prepared, given: GivenTruth | None, skipped: DataFrame | None
) -> tuple[Truth | None, ListNote | None]:
    """The true graph, ready to judge by. `skipped` (dst) are users whose edges do not count."""
    if given is None:
        return None, None
    graph, note = given.graph, None
    with phases.enter("evaluate"):
        if graph.source is not None:
            graph, note = checked_graph(trace, graph, given.are_lists, given.owners)
        truth = Truth.of(trace, graph, skipped)
        if not given.is_declared and graph.source is not None:
            require_everyones_edges(trace, graph.source, graph.edges, skipped)
    return truth, note


def checked_known(
    phases: Phases, trace: Prepared, given: GivenLists | None
) -> tuple[Known | None, ListNote | None]:
    """The whole lists, matched with the trace."""
    if given is None:
        return None, None
    require_reposts(trace)
    with phases.enter("known"):
        return _matched(trace, given.source, given.asked)


def checked_graph(
    trace: Prepared, graph: Graph, are_lists: bool = False, owners: DataFrame | None = None
) -> tuple[Graph, ListNote]:
    """An edge list with the trace's ids, and without the lists that are not whole.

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
    # A graph with scores was inferred, and may fairly be asked about another trace.
    if source.name == "graph" and not (source.named_by_user or "score" in source.columns):
        _require_users_of(trace, graph)
    finding = direction.check(trace, graph.edges, followee_lists=False)
    return graph, note_on(source, finding, checked)


def _only_of(owners: DataFrame, source: EdgeList) -> EdgeList:
    def theirs(frame: DataFrame, *columns: str) -> DataFrame:
        owner = F.coalesce("owner", "dst") if "dst" in columns else F.col("owner")
        return frames.join(frame.withColumn("uid", owner), owners, "uid", "left_semi").drop("uid")

    return source.mapped(theirs)


def _require_users_of(trace: Prepared, graph: Graph) -> None:
    """Refuse a graph of strangers."""
    ends = graph.edges.selectExpr("explode(array(src, dst)) as uid")
    if frames.join(ends, trace.users, "uid", "left_semi").isEmpty() and not ends.isEmpty():
        theirs, ours = (own.agg(F.min("uid")).collect()[0][0] for own in (ends, trace.users))
        assert graph.source is not None
        raise InputError(
            f"No user of GRAPH is in the trace: it has ids such as {theirs!r}, and the trace such "
            f"as {ours!r}. Use the same kind of id in both. {as_it_is(graph.source)}"
        )


def _matched(trace: Prepared, source: EdgeList, asked: DataFrame | None) -> tuple[Known, ListNote]:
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
    note = note_on(source, finding, checked)
    edges = distinct_edges(checked.source.followee_edges)
    if declared:
        fetched = frames.join(whole, fetched, "uid", "left_semi")
    try:
        return match(trace, edges, fetched, declared), note
    except InputError as error:
        if not checked.left_out:
            raise
        raise InputError(f"{checked.warnings[0]} Too little is left: {error}") from error
