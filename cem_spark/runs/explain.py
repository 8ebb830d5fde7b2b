"""`explain`: the parents of all reposts or of one post's, or the evidence for one user's edges."""

from contextlib import nullcontext
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.evidence import evidence
from cem_spark.parents.one_post import Tree, one_tree
from cem_spark.results.exporting import export_table, whole_file
from cem_spark.results.stored import table_at
from cem_spark.runs.commands import Explain
from cem_spark.runs.question import ask, parents_in
from cem_spark.runs.run import Run, claim, csv_to_write, file_to_write
from cem_spark.runs.summary import statistics
from cem_spark.spark.storage import Location
from cem_spark.trace.names import uid_of

IN_TIME = ("episode", "t", "uid")


@dataclass(frozen=True)
class Account:
    uid: str
    edges: DataFrame  # with the evidence for each
    profiles: DataFrame | None


def of_trace(run: Run, options: Explain) -> tuple[DataFrame, int]:
    """The table of parents, and how many reposts it has."""
    file = csv_to_write(run, options) if options.is_csv else None
    with nullcontext(run) if file else claim(run, options, "explain") as run:
        folder, asked = run.folder, ask(run, options)
        parents = parents_in(run, asked)
        if folder is None:
            return _saved(run, parents, file, *IN_TIME), asked.trace.counts.reposts
        with run.phases.enter("write"):
            folder.write("parents", parents)
        folder.publish({**statistics(asked.trace), **asked.described()})
    return table_at(folder.root / "parents"), asked.trace.counts.reposts


def of_post(run: Run, options: Explain) -> tuple[Tree, DataFrame]:
    """The start of a post's tree, which is drawn if a picture is named, and all its parents."""
    target = options.picture and file_to_write(run, options.picture, options.overwrite)
    file = csv_to_write(run, options) if options.is_csv else None
    asked = ask(run, options)
    parents = parents_in(run, asked)
    with run.phases.enter("explain"):
        tree = one_tree(asked.trace.episode_rows(), parents, str(options.post), asked.profiles)
    if target:
        from cem_spark.report.drawings import tree_picture  # matplotlib is slow to import

        with whole_file(target) as write:
            write(tree_picture(tree, str(options.picture)[-3:].lower()))
    return tree, _saved(run, parents.where(F.col("episode") == tree.episode), file, *IN_TIME)


def of_user(run: Run, options: Explain) -> Account:
    file = csv_to_write(run, options) if options.is_csv else None
    asked = ask(run, options)
    with run.erasure.before(run.workspace), run.phases.enter("explain"):
        uid = uid_of(asked.profiles, asked.trace.users, str(options.user))
        edges = _saved(run, evidence(asked.trace, asked.graph, uid), file, "dst", "src")
        return Account(uid, edges, asked.profiles)


def _saved(run: Run, table: DataFrame, file: Location | None, *order: str) -> DataFrame:
    """The table, once it has been written to the CSV file if there is one."""
    if file is not None:
        with run.phases.enter("write"):
            table = run.workspace.cache(table)
            export_table(table.sort(*order), file)
    return table
