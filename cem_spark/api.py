"""The Python API. It works on the caller's session, and leaves its settings as they were.

Keyword arguments are the command's flags with underscores: `max_iterations=50`, `lambda_=3.0`.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError
from cem_spark.methods.cem import pairs
from cem_spark.methods.known import lists
from cem_spark.reading.canonical import REJECTED
from cem_spark.results.folder import scratch_of
from cem_spark.results.stored import GraphLike, Result, load
from cem_spark.runs import exporting, fitting, questions, simulating
from cem_spark.runs.run import Given, Run
from cem_spark.runs.summary import statistics
from cem_spark.settings import (
    METHODS,
    EvaluateOptions,
    Export,
    Extras,
    GraphOptions,
    Limits,
    Output,
    ReadOptions,
    Request,
    RunOptions,
    Sampling,
    Settings,
    Simulation,
    check_names,
    from_options,
)
from cem_spark.spark import frames
from cem_spark.spark.remote import to_write
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.exclusion import UserList
from cem_spark.trace.prepared import Prepared

Table = DataFrame | str | os.PathLike[str]
Users = UserList | os.PathLike[str]


class Trace:
    """A cleaned trace, from `prepare` or `read_trace`."""

    def __init__(self, prepared: Prepared, made_by: Run | None = None) -> None:
        # For the functions here; no part of the API.
        self.prepared, self.made_by = prepared, made_by

    @property
    def statistics(self) -> dict[str, Any]:
        """What was read, kept and dropped, and the estimated work."""
        return statistics(self.prepared)

    @property
    def episodes(self) -> DataFrame:
        """episode, pid, uid, t, before: how many participants precede the row (0: the author)."""
        rows = self.prepared.rows("pid", "uid", "t", "before")
        return rows.select("episode", "pid", "uid", timestamp(), "before")

    @property
    def pair_counts(self) -> DataFrame:
        """src, dst, m for every active pair. It can be quadratic in the size of an episode."""
        return pairs.pair_counts(self.prepared)

    @property
    def constraints(self) -> DataFrame:
        """dst, block, sources: after pruning, the sigmas from `sources` to dst sum to 1 or more."""
        return pairs.constraints(self.prepared)

    @property
    def rejected(self) -> DataFrame:
        """reason, text for each malformed row."""
        rejected = self.prepared.cleaned.rejected
        return frames.empty(self.prepared.spark, REJECTED) if rejected is None else rejected


@dataclass(frozen=True)
class Comparison:
    """`summary` is what `cem-spark compare` stores. Print it for the table."""

    summary: dict[str, Any]

    def __str__(self) -> str:
        from cem_spark.report.tables import as_text, edge_list_lines, method_table

        table = as_text(method_table(self.summary["methods"]))
        return "\n".join([table, *edge_list_lines(self.summary)])

    def to_html(self) -> str:
        """The report, as one page that works offline."""
        from cem_spark.report.page import render

        return render(self.summary)


def read_trace(
    spark: SparkSession,
    path: str | os.PathLike[str],
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    **options: Any,
) -> Trace:
    """Read and clean a file, a folder, a glob or `table:NAME`.

    Give `out` the folder that `infer` or `compare` will get, and a retry skips this work too.
    """
    out = options.pop("out", None)
    check_names(options, ReadOptions)
    earlier = None if out is None else Workspace(scratch_of(to_write(spark, os.fspath(out))))
    source = os.fspath(path)
    run = Run(
        spark,
        Request.of(options),
        source,
        earlier=earlier,
        profiles=_plain(profiles),
        exclude_users=_plain(exclude_users),
    )
    return Trace(replace(run.trace, path=source), run)


def prepare(
    posts: DataFrame,
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    **options: Any,
) -> Trace:
    """Clean a DataFrame of pid, t, uid, rid."""
    check_names(options, ReadOptions)
    run = _run(posts, options, profiles=profiles, exclude_users=exclude_users)
    return Trace(run.trace, run)


def _session_of(posts: DataFrame) -> SparkSession:
    if not hasattr(posts, "sparkSession"):
        raise InputError(
            f"A trace must be a Spark DataFrame, not {type(posts).__name__}. For a path, use "
            "read_trace(spark, path)."
        )
    return posts.sparkSession


def _run(
    trace: Trace | DataFrame,
    options: dict[str, Any],
    known: bool = False,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
) -> Run:
    request = Request.of(options, known)
    lists = {"profiles": _plain(profiles), "exclude_users": _plain(exclude_users)}
    if not isinstance(trace, Trace):
        return Run(_session_of(trace), request, trace, **lists)
    prepared, first = trace.prepared, trace.made_by
    request = replace(request, reading=prepared.cleaned.options)
    if exclude_users is None:
        return Run(prepared.spark, request, prepared, **lists)
    if first is None or prepared.excluded is not None:
        raise InputError("This trace has excluded users already. Name all of them when reading it.")
    # Cleaning leaves them out, so the input is read again.
    lists["profiles"] = first.profiles if profiles is None else lists["profiles"]
    return Run(prepared.spark, request, first.data, **lists)


def _given(*inputs: Any) -> Given:
    return Given(*map(_plain, inputs))


def _plain(table: Any) -> Any:
    return os.fspath(table) if isinstance(table, os.PathLike) else table


def sample(trace: Trace | DataFrame, users: int = 200, seed: int = 0) -> DataFrame:
    """uid: the users whose follow lists to fetch, for `infer(known=...)`."""
    plan = Sampling(users, seed)
    return lists.sample(_run(trace, {}).trace, plan.users, plan.seed)


def infer(
    trace: Trace | DataFrame,
    *,
    known: Table | None = None,
    known_users: Table | None = None,
    known_columns: str | None = None,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    previous: Result | str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Infer who follows whom. With `out`, checkpoint there and store the result.

    `known` is saved follow lists, or has src, dst: the whole follow list of each dst.
    `known_users` has uid: everyone whose list was fetched, so that empty lists count.
    `profiles` has uid, and any of followers, following and name.
    """
    check_names(settings, Settings, Output, RunOptions, Extras, Limits)
    run = _run(trace, settings, known is not None, profiles, exclude_users)
    summary, tables = fitting.infer(run, _given(None, known, known_users, known_columns, previous))
    if tables is None:
        return load(run.spark, settings["out"])
    return Result(summary=summary, profiles=run.trace.profile_table, **tables)


def evaluate(
    trace: Trace | DataFrame, graph: GraphLike, truth: GraphLike | None = None, **options: Any
) -> dict[str, Any]:
    """Feasibility and graph statistics, and under "accuracy" the match with `truth`."""
    check_names(options, EvaluateOptions)
    return questions.evaluate(_run(trace, options), graph, truth)[1]


def explain(
    trace: Trace | DataFrame,
    graph: GraphLike,
    graph_columns: str | None = None,
    *,
    user: str | None = None,
    profiles: Table | None = None,
) -> DataFrame:
    """Each repost's parent and depth. The parent is null where the graph offers none.

    With `user`, an id or a name, the evidence for each of that user's edges instead.
    """
    run = _run(trace, {"graph_columns": graph_columns}, profiles=profiles)
    if user is None:
        return questions.Question.of(run, graph).parents()
    return questions.edges_of_user(run, graph, str(user)).edges


def users(
    trace: Trace | DataFrame,
    graph: GraphLike,
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    previous: Result | str | os.PathLike[str] | None = None,
    **options: Any,
) -> DataFrame:
    """A row for each user: degrees, the reposts they drew and relayed, PageRank and groups."""
    check_names(options, GraphOptions, Output)
    return questions.users(
        _run(trace, options, profiles=profiles, exclude_users=exclude_users),
        graph,
        _plain(previous),
    )[0]


def compare(
    trace: Trace | DataFrame,
    truth: GraphLike | None = None,
    methods: Sequence[str] = METHODS,
    holdout: bool = True,
    *,
    known: Table | None = None,
    known_users: Table | None = None,
    known_columns: str | None = None,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    **options: Any,
) -> Comparison:
    """Run and evaluate several methods on one preparation of the trace."""
    check_names(options, Settings, EvaluateOptions, Output, RunOptions)
    chosen = {"methods": ",".join(methods), "holdout": bool(holdout), **options}
    given = _given(truth, known, known_users, known_columns)
    return Comparison(
        fitting.compare(_run(trace, chosen, profiles=profiles, exclude_users=exclude_users), given)
    )


def export(
    graph: Result | DataFrame,
    out: str | os.PathLike[str],
    *,
    exclude_users: Users | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Write a graph as one CSV, GraphML or GEXF file."""
    check_names(options, Export)
    spark = _session_of(graph.edges if isinstance(graph, Result) else graph)
    request = Request.of({"out": out, "overwrite": overwrite})
    run = Run(spark, request, exclude_users=_plain(exclude_users))
    exporting.export(run, graph, from_options(Export, options))


def simulate(spark: SparkSession, **options: Any) -> tuple[DataFrame, DataFrame]:
    """A trace and its true graph."""
    check_names(options, Simulation)
    trace, follows = simulating.simulate(spark, Simulation(**options))
    return Workspace().cache(trace), Workspace().cache(follows)
