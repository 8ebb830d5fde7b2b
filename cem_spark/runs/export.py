"""`export`: a graph as one file."""

from pyspark.sql import DataFrame

from cem_spark.errors import InputError
from cem_spark.results.exporting import Exported, export_graph
from cem_spark.results.pseudonyms import read_key, under_pseudonyms
from cem_spark.results.stored import Result, opened
from cem_spark.runs.arguments import plain
from cem_spark.runs.commands import Export
from cem_spark.runs.inputs import read_list
from cem_spark.runs.run import Run, file_to_write
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import Location


def export(run: Run, options: Export) -> Location:
    """Write the graph, and give the file's place."""
    key = None
    if options.pseudonyms is not None:
        key = read_key(to_write(run.spark, str(options.pseudonyms)))
        file_to_write(run, options.out, options.overwrite, options.pseudonyms)  # never the key
    target = file_to_write(run, options.out, options.overwrite, options.graph)
    given = opened(run.spark, plain(run.spark, options.graph))
    with run.phases.enter("export"):
        graph = _read(run, given, options.graph_columns)
        if key is not None:
            graph = under_pseudonyms(graph, key, run.workspace)
        how = options.kind, options.raw, options.follower_first, options.timeline
        export_graph(graph, target, *how)
    return target


def _read(run: Run, given: Result | DataFrame | str, columns: str | None) -> Exported:
    if isinstance(given, Result):
        if columns is not None:
            raise InputError("--graph-columns has no effect on a result. Leave it out.")
        run.erasure.check_against(given.edges, given.users, given.profiles)
        rest = run.erasure.from_result(given)
        return Exported(rest.edges, rest.users, rest.profiles)
    with run.erasure.before(run.workspace) as workspace:
        found = read_list(run, workspace, given, "graph", columns)
    run.erasure.check_against(found.rows)
    return Exported(run.erasure.from_list(found, run.workspace).edges)
