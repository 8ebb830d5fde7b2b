"""Reading each input of a run, and passing it through the erasure."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame

from cem_spark.advice import occasions
from cem_spark.advice.adviser import Adviser
from cem_spark.analysis.graph import Graph
from cem_spark.errors import InputError
from cem_spark.follows.coverage import ALL, LISTED
from cem_spark.follows.edge_lists import EdgeList, read_edge_list
from cem_spark.progress import event
from cem_spark.reading import reader
from cem_spark.reading.origin import find
from cem_spark.results.stored import Result, graph_of, opened
from cem_spark.runs import arguments
from cem_spark.runs.arguments import Table, plain
from cem_spark.runs.cleaned_trace import Trace
from cem_spark.runs.groups import KnownLists, TrueGraph
from cem_spark.runs.run import Run
from cem_spark.runs.summary import announce
from cem_spark.shards import planner
from cem_spark.shards.prefixes import Content
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.loading import load_trace, moved_to, with_profiles
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.profiles import latest


@dataclass(frozen=True)
class GivenLists:
    """--known, before it is checked against the trace."""

    source: EdgeList
    asked: DataFrame | None  # uid: whose lists were asked for


@dataclass(frozen=True)
class GivenTruth:
    """--truth, before it is checked against the trace."""

    graph: Graph
    is_declared: bool  # the user has said whose edges it holds
    are_lists: bool  # it holds only some users' lists
    owners: DataFrame | None  # uid: those users, unless they are the followers that it names


def read_trace(
    run: Run,
    given: Trace | Table,
    profiles: Table | None,
    earlier: Workspace | None = None,
    content: Callable[[Prepared], Content] | None = None,
) -> Prepared:
    """The cleaned trace. A killed run may have left it in the run's folder, or in `earlier`.

    `content` says what a method will need of the users, so that the episodes get that at once.
    """
    if isinstance(given, Trace) and given.erasure.exclusion is not run.erasure.exclusion:
        # Cleaning leaves users out, so a longer list calls for the input again.
        return read_trace(run, given.source, given.profiles if profiles is None else profiles)
    file = None if profiles is None else _read_profiles(run, profiles)
    if isinstance(given, Trace):
        run.phases.partitions = given.prepared.partitions
        with run.phases.enter("clean"):
            trace = moved_to(run.workspace, given.prepared) if run.folder else given.prepared
            return trace if file is None else with_profiles(trace, file)
    trace = _load(run, plain(run.spark, given), file, run.workspace if run.folder else earlier)
    run.phases.partitions = trace.partitions
    with run.phases.enter("blocks"):
        if content is not None:
            planner.episodes(trace, content(trace).totals)
        announce(trace)
    return trace


def _load(
    run: Run, data: DataFrame | str, profiles: DataFrame | None, earlier: Workspace | None
) -> Prepared:
    spark, options, erasure = run.spark, run.reading, run.erasure
    with run.phases.enter("read"):
        source = find(spark, data) if isinstance(data, str) else data
    adviser = Adviser(spark, source, options, withhold=erasure.withholds)
    advise, kept = partial(occasions.on_counts, adviser), (run.workspace, earlier)
    with erasure.before(run.workspace), occasions.on_refusals(adviser):
        return load_trace(
            spark, source, options, advise, run.phases, *kept, profiles, erasure.exclusion
        )


def open_graph(run: Run, given: arguments.Graph) -> Result | DataFrame | str:
    """A result, without the excluded users; or an edge list that is still to be read."""
    found = opened(run.spark, plain(run.spark, given))
    return run.erasure.from_result(found) if isinstance(found, Result) else found


def read_graph(
    run: Run, graph: Result | DataFrame | str, name: str, columns: str | None, lists: bool = False
) -> Graph:
    """What `open_graph` gave. `name` is graph or truth, and `lists` says that it is a sample's."""
    if isinstance(graph, Result) and columns is not None:
        raise InputError(f"--{name}-columns has no effect on a result. Leave it out.")
    with _reading(run) as workspace:
        if isinstance(graph, Result):
            return graph_of(run.spark, graph, run.workspace)
        source = read_list(run, workspace, graph, name, columns, lists)
        return Graph.listed(run.erasure.from_list(source, run.workspace), run.workspace)


def read_truth(run: Run, options: TrueGraph) -> GivenTruth | None:
    if options.truth is None:
        return None
    whose = options.truth_users
    is_word = isinstance(whose, str) and whose in (ALL, LISTED)
    are_lists = whose is not None and not (is_word and whose == ALL)
    given = open_graph(run, options.truth)
    if are_lists and isinstance(given, Result):
        raise InputError("--truth is a result, which holds no lists. Drop --truth-users.")
    graph = read_graph(run, given, "truth", options.truth_columns, are_lists)
    owners = None if is_word else _read_users(run, whose, "--truth-users")
    return GivenTruth(graph, whose is not None, are_lists, owners)


def read_known(run: Run, options: KnownLists) -> GivenLists | None:
    if options.known is None:
        return None
    with _reading(run, "--known") as workspace:
        given = plain(run.spark, options.known)
        source = read_list(run, workspace, given, "known", options.known_columns, lists=True)
        source = run.erasure.from_list(source, run.workspace)
    return GivenLists(source, _read_users(run, options.known_users, "--known-users"))


def read_list(
    run: Run,
    workspace: Workspace,
    given: DataFrame | str,
    name: str,
    columns: str | None,
    lists: bool = False,
) -> EdgeList:
    """An edge list that has not passed the erasure yet. The log says who its follower is."""
    options, withhold = run.reading.for_lists(columns), run.erasure.withholds
    found = read_edge_list(
        run.spark, given, options, workspace, name, f"--{name}-columns", withhold, lists
    )
    event("edge_list", f"{found.title}: the follower is {found.follower}", follower=found.follower)
    return found


def _read_users(run: Run, given: Table | None, flag: str) -> DataFrame | None:
    if given is None:
        return None
    data, options = plain(run.spark, given), run.reading.for_lists(None)
    with _reading(run, flag) as workspace:
        found = reader.read_users(run.spark, data, options, workspace, run.erasure.withholds)
        return run.erasure.from_table(found.rows, "uid")


def _read_profiles(run: Run, given: Table) -> DataFrame:
    data, options = plain(run.spark, given), run.reading.for_lists(None)
    with _reading(run, "--profiles") as workspace:
        found = reader.read_profiles(run.spark, data, options, workspace, run.erasure.withholds)
        return run.erasure.from_profiles(latest(found.profiles))


@contextmanager
def _reading(run: Run, flag: str | None = None) -> Iterator[Workspace]:
    """The phase in which a list is read. A refusal then starts with its `flag`."""
    try:
        with run.erasure.before(run.workspace) as workspace, run.phases.enter("read"):
            yield workspace
    except InputError as error:
        if flag is None:
            raise
        raise InputError(f"{flag}: {error}") from error
