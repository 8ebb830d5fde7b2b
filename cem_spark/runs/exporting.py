"""`export`: a graph as one file."""

from pyspark.sql import DataFrame

from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.reading.edge_lists import read_edge_list
from cem_spark.results.export import Exported, export_graph
from cem_spark.results.pseudonyms import read_key, under_pseudonyms
from cem_spark.results.stored import GraphLike, Result, opened
from cem_spark.runs.edge_lists import list_without
from cem_spark.runs.run import Run
from cem_spark.settings import Export
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import Location
from cem_spark.trace.exclusion import Exclusion, hidden_from_errors
from cem_spark.trace.exclusion_checks import count_unmatched, require_no_names


def export(run: Run, given: GraphLike, how: Export) -> Location:
    """Gives the file that was written."""
    out = str(run.request.output.out)
    kind = how.to or out.rpartition(".")[2].lower()
    if kind not in ("csv", "graphml", "gexf"):
        raise InputError(
            "--out must end in .csv, .graphml or .gexf, or --to must name one of them."
        )
    key = None
    if how.pseudonyms is not None:
        key = read_key(to_write(run.spark, how.pseudonyms))
        run.file(out, how.pseudonyms)  # which refuses to overwrite the key
    target = run.file(out, given if isinstance(given, str) else "")
    given = opened(run.spark, given)
    with run.phases.enter("export"):
        graph = _read(run, given)
        if key is not None:
            graph = under_pseudonyms(graph, key, run.workspace)
        export_graph(graph, target, kind, how.raw, how.follower_first, how.timeline)
    return target


def _read(run: Run, given: GraphLike) -> Exported:
    exclusion = run.exclusion
    if isinstance(given, Result):
        if exclusion is not None:
            _check_lists(exclusion, given.edges, given.users, given.profiles)
        users = None if given.users is None else run.without_excluded(given.users, "uid")
        return Exported(run.without_excluded(given.edges, "src", "dst"), users, given.profiles)
    with hidden_from_errors(exclusion):
        found = read_edge_list(
            run.spark, given, run.request.reading, run.workspace, "graph", None, run.withholds
        )
    if exclusion is not None:
        _check_lists(exclusion, found.rows)
        found = list_without(exclusion.excluded, found, run.workspace)
    return Exported(found.edges)


def _check_lists(exclusion: Exclusion, edges: DataFrame, *people: DataFrame | None) -> None:
    """By the rules that hold for a trace. `people` are tables of uid, perhaps with a name."""
    uids = edges.selectExpr("explode(array(src, dst)) as uid")
    for table in (table for table in people if table is not None):
        uids = uids.union(table.select("uid"))
        if "name" in table.columns:
            require_no_names(exclusion, table)
    unmatched = count_unmatched(exclusion, uids)
    log.info(f"{len(exclusion.users):,} users are excluded; {unmatched:,} are not in the graph")
