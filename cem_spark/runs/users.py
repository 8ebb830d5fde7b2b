"""`users`: the table of users, in a folder of its own, as CSV, or added to a result."""

from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.chance import Chance
from cem_spark.analysis.graph import EXPLAINS_NOTHING, trees_of, with_numbers
from cem_spark.analysis.overview import by_spread
from cem_spark.analysis.ranks import Start
from cem_spark.analysis.users_table import OF_USERS, UsersTable, users_table
from cem_spark.errors import InputError
from cem_spark.options import PathLike
from cem_spark.progress import log
from cem_spark.reading.window import Window
from cem_spark.results.contents import read_summary
from cem_spark.results.exporting import export_table
from cem_spark.results.folder import Folder, kind_in
from cem_spark.results.stored import Result, table_at
from cem_spark.runs import provenance
from cem_spark.runs.commands import Users
from cem_spark.runs.fitting import check_chance
from cem_spark.runs.previous import open_previous, start_of
from cem_spark.runs.question import Question, ask
from cem_spark.runs.run import Run, claim, csv_to_write
from cem_spark.runs.summary import statistics
from cem_spark.settings import GraphOptions
from cem_spark.spark.remote import to_write

Record = dict[str, Any]
POSTS_SUFFIX = "_coordinated_posts"  # of the second CSV file


def users(run: Run, options: Users) -> tuple[DataFrame, Record]:
    """The table, and how many users and communities it has. A result as `out` gains the table."""
    if options.is_csv:
        return _as_csv(run, options)
    adding = options.out is not None and kind_in(to_write(run.spark, str(options.out))) == "infer"
    with claim(run, options, "infer" if adding else "users", adding) as run:
        folder, asked = run.folder, ask(run, options)
        result = _summary_to_add_to(folder, asked, options.overwrite) if adding and folder else None
        found, figures, chance = _described(run, options, asked)
        if folder is None:
            return found.frame, figures
        with run.phases.enter("write"):
            for name, table in found.tables.items():
                folder.write(name, table)
        if result is None:
            folder.publish({**figures, "tables": [*OF_USERS], "trace": statistics(asked.trace)})
        else:
            folder.add_to(chance.noted_in(found.noted_in(result)), [*OF_USERS])
    return table_at(folder.root / "users"), figures


def _as_csv(run: Run, options: Users) -> tuple[DataFrame, Record]:
    files = csv_to_write(run, options), csv_to_write(run, options, POSTS_SUFFIX)
    found, figures, _ = _described(run, options, ask(run, options))
    with run.phases.enter("write"):
        export_table(found.frame.sort(*by_spread()), files[0])
        posts = found.coordinated_posts.sort("coordinated_group", "first_repost", "episode")
        export_table(posts, files[1])
    return found.frame, figures


def _described(run: Run, options: Users, asked: Question) -> tuple[UsersTable, Record, Chance]:
    trace, start = asked.trace, _start(run, asked, options.previous)
    chance = check_chance(run, trace)
    with run.phases.enter("users"):
        graph, how = with_numbers(trace, asked.graph, run.workspace), options.part(GraphOptions)
        found = users_table(trace, graph, trees_of(trace, graph), asked.profiles, how, start)
        figures = chance.noted_in(found.noted_in({**found.totals, **asked.described()}))
    if not figures.pop("spreaders"):
        log.warning(EXPLAINS_NOTHING)
    return found, figures, chance


def _start(run: Run, asked: Question, given: Result | PathLike | None) -> Start | None:
    """Where the communities start. A result of `infer --previous` knows that itself."""
    own = asked.result
    end = own.summary["window_end"] if own else Window.of(asked.trace.cleaned.options).end()
    previous = None if given is None else open_previous(run, given, end)
    is_itself = previous and own and own.state is not None and previous.summary == own.summary
    if previous is None or is_itself:
        return start_of(own, run.workspace, own=False)
    return start_of(previous, run.workspace)


def _summary_to_add_to(folder: Folder, asked: Question, overwrite: bool) -> Record:
    """The summary of the result in `folder`, which must be the very one that is asked about."""
    summary, cure = read_summary(folder.root), "Choose another --out."
    if summary is None or asked.result is None or asked.result.summary != summary:
        raise InputError(f"{folder.root} holds another graph than the one given. {cure}")
    if "users" in summary["tables"] and not (overwrite or folder.is_retry):
        raise InputError(f"{folder.root} has its users already. Pass --overwrite to replace them.")
    folder.require_free(*OF_USERS)
    if not provenance.is_of(summary, asked.trace):
        raise InputError(f"{folder.root} was inferred from another trace. {cure}")
    return summary
