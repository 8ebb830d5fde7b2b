"""`export`: a graph as one file."""

from cem_spark.errors import InputError
from cem_spark.reading.edge_lists import read_edge_list
from cem_spark.results.export import Exported, export_graph
from cem_spark.results.pseudonyms import read_key, under_pseudonyms
from cem_spark.results.stored import GraphLike, Result, opened
from cem_spark.runs.edge_lists import list_without
from cem_spark.runs.run import Run
from cem_spark.settings import Export
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import Location
from cem_spark.trace.exclusion import hidden_from_errors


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
    if not isinstance(given, Result):
        options = run.request.reading
        with hidden_from_errors(run.excluded):
            found = read_edge_list(
                run.spark, given, options, run.workspace, "graph", None, run.withholds
            )
        if run.excluded is not None:
            found = list_without(run.excluded, found, run.workspace)
        return Exported(found.edges)
    users = None if given.users is None else run.without_excluded(given.users, "uid")
    return Exported(run.without_excluded(given.edges, "src", "dst"), users, given.profiles)
