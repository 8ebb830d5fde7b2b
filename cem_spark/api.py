"""The Python API. It works on the caller's session, and leaves its settings as they were.

Keyword arguments are the command's flags with underscores: `max_iterations=50`, `lambda_=3.0`.
The examples use your session `spark` and this trace, in which b and then c repost a's post, and
c reposts one of b's:

    >>> import cem_spark
    >>> rows = [("1", 10, "a", None), ("2", 20, "b", "1"), ("3", 30, "c", "1")]
    >>> rows += [("4", 40, "b", None), ("5", 50, "c", "4")]
    >>> posts = spark.createDataFrame(rows, "pid string, t long, uid string, rid string")
"""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from pyspark.sql import DataFrame, SparkSession

from cem_spark import keywords
from cem_spark.inputs import Table, Users, lists_of, plain, session_of
from cem_spark.methods.cem import pairs
from cem_spark.methods.known import lists
from cem_spark.reading.canonical import REJECTED
from cem_spark.results.folder import scratch_of
from cem_spark.results.stored import Result, result_in
from cem_spark.results.stored import load as load
from cem_spark.runs import exporting, fitting, questions, simulating
from cem_spark.runs.run import Given, Run
from cem_spark.runs.summary import statistics
from cem_spark.settings import (
    METHODS,
    Erasure,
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
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.prepared import Prepared

if sys.version_info >= (3, 11):
    from typing import Unpack
else:
    from typing_extensions import Unpack

Graph: TypeAlias = Result | Table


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


@keywords.describing(ReadOptions)
def read_trace(
    spark: SparkSession,
    path: Table,
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    out: keywords.Path | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> Trace:
    """Read a log of posts and reposts, and clean it.

    Args:
        spark: your session, classic or Connect.
        path: a file, a folder, a glob or `table:NAME`; or a table of Spark, pandas or Arrow.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.
        out: the folder that `infer` or `compare` will get, so that a retry skips this work too.

    Returns:
        The cleaned trace, for the other functions.

    Example:
        >>> posts.write.csv("posts", header=True)
        >>> cem_spark.read_trace(spark, "posts", since="45").statistics["reposts"]
        1
    """
    check_names(options, ReadOptions)
    earlier = None if out is None else Workspace(scratch_of(to_write(spark, os.fspath(out))))
    source = plain(spark, path)
    run = Run(
        spark,
        Request.of(options),
        source,
        earlier=earlier,
        profiles=plain(spark, profiles),
        exclude_users=lists_of(spark, exclude_users),
    )
    return Trace(replace(run.trace, path=source if isinstance(source, str) else None), run)


@keywords.describing(ReadOptions)
def prepare(
    posts: Table,
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    **options: Unpack[keywords.ReadKeywords],
) -> Trace:
    """Clean a log that is a table already, of Spark, pandas or Arrow.

    Args:
        posts: a row for each post or repost: its id pid, its time t, its user uid, and as rid the
            id of the reposted post, or null.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.

    Returns:
        The cleaned trace, for the other functions.

    Example:
        >>> trace = cem_spark.prepare(posts)
        >>> trace.statistics["episodes"], trace.statistics["reposts"]
        (2, 3)
    """
    check_names(options, ReadOptions)
    run = _run(posts, options, profiles=profiles, exclude_users=exclude_users)
    return Trace(run.trace, run)


def _run(
    trace: Trace | Table,
    options: Mapping[str, Any],
    known: bool = False,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
) -> Run:
    request = Request.of(options, known)
    spark = trace.prepared.spark if isinstance(trace, Trace) else session_of(trace)
    file, lists = plain(spark, profiles), lists_of(spark, exclude_users)
    if not isinstance(trace, Trace):
        return Run(spark, request, plain(spark, trace), profiles=file, exclude_users=lists)
    prepared, first = trace.prepared, trace.made_by
    request = replace(request, reading=prepared.cleaned.options)
    if not lists:
        return Run(spark, request, prepared, profiles=file)
    assert first is not None
    # Cleaning leaves them out, so the input is read again.
    file = first.profiles if file is None else file
    lists = (*first.exclude_users, *lists)
    return Run(spark, request, first.data, profiles=file, exclude_users=lists)


def _given(run: Run, *inputs: Any) -> Given:
    return Given(*(plain(run.spark, data) for data in inputs))


def sample(trace: Trace | Table, users: int = 200, seed: int = 0) -> DataFrame:
    """Choose the users whose follow lists to fetch, for `infer(known=...)`.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        users: how many to choose.
        seed: the same seed gives the same users.

    Returns:
        A column uid. Every user who reposts has the same chance to be in it.

    Example:
        >>> sorted(row.uid for row in cem_spark.sample(posts, users=2).collect())
        ['b', 'c']
    """
    plan = Sampling(users, seed)
    return lists.sample(_run(trace, {}).trace, plan.users, plan.seed)


@keywords.describing(Settings, Output, RunOptions, Extras, Limits, Erasure)
def infer(
    trace: Trace | Table,
    *,
    known: Table | None = None,
    known_users: Table | None = None,
    known_columns: str | None = None,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    previous: Result | str | os.PathLike[str] | None = None,
    **settings: Unpack[keywords.InferKeywords],
) -> Result:
    """Infer who follows whom. With `out`, keep checkpoints there and store the result.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        known: the whole follow lists of some users, as a collector saved them or as src, dst.
        known_users: a column uid of everyone whose list was asked for.
        known_columns: the columns of `known`, such as "src=a,dst=b"; dst is the follower.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.
        previous: the last result or its folder, to compare this one with. The edges never depend on
            it.

    Returns:
        The graph, as `edges` in which dst follows src, with its `summary`.

    Example:
        >>> result = cem_spark.infer(posts, max_iterations=50)
        >>> sorted((edge.src, edge.dst) for edge in result.edges.collect())
        [('a', 'b'), ('b', 'c')]
    """
    check_names(settings, Settings, Output, RunOptions, Extras, Limits, Erasure)
    run = _run(trace, settings, known is not None, profiles, exclude_users)
    given = _given(run, None, known, known_users, known_columns, previous)
    summary, tables = fitting.infer(run, given)
    if tables is None:
        folder = to_read(run.spark, str(run.request.output.out))
        return result_in(folder, json.loads(json.dumps(summary)), summary["tables"])
    return Result(summary=summary, profiles=run.trace.profile_table, **tables)


@keywords.describing(EvaluateOptions)
def evaluate(
    trace: Trace | Table,
    graph: Graph,
    truth: Graph | None = None,
    *,
    truth_users: Table | None = None,
    exclude_users: Users | None = None,
    **options: Unpack[keywords.EvaluateKeywords],
) -> dict[str, Any]:
    """Measure how well any graph explains a trace.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        graph: a `Result`, a DataFrame of src, dst (dst follows src), or the path of either.
        truth: the true graph, in any form that a graph can take.
        truth_users: whose whole lists `truth` holds: a column uid, "listed" or "all".
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.

    Returns:
        The shares that are explained and the graph's statistics. With `truth`, "accuracy" has the
        precision, the recall and F1.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("a", "c")], "src string, dst string")
        >>> cem_spark.evaluate(posts, graph)["unexplained_reposts"]
        1
    """
    check_names(options, EvaluateOptions)
    run = _run(trace, options, exclude_users=exclude_users)
    given = Given(plain(run.spark, truth), truth_users=plain(run.spark, truth_users))
    return questions.evaluate(run, plain(run.spark, graph), given)[1]


def explain(
    trace: Trace | Table,
    graph: Graph,
    graph_columns: str | None = None,
    *,
    user: str | None = None,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    end_exclusion: bool = False,
) -> DataFrame:
    """Say from whom each repost came, according to a graph.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        graph: a `Result`, a DataFrame of src, dst (dst follows src), or the path of either.
        graph_columns: the graph's columns, such as "src=a,dst=b"; dst is the follower.
        user: an id or a name, to get the evidence for that user's edges instead.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.
        end_exclusion: go on without the `exclude_users` that the result was made with.

    Returns:
        A row for each repost, with its parent and depth. The parent is null where the graph offers
        none. With `user`, a row for each of that user's edges.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("b", "c")], "src string, dst string")
        >>> sorted((row.pid, row.parent) for row in cem_spark.explain(posts, graph).collect())
        [('2', 'a'), ('3', 'b'), ('5', 'b')]
    """
    options = {"graph_columns": graph_columns, "end_exclusion": end_exclusion}
    run = _run(trace, options, profiles=profiles, exclude_users=exclude_users)
    if user is None:
        return questions.Question.of(run, plain(run.spark, graph)).parents()
    return questions.edges_of_user(run, plain(run.spark, graph), str(user)).edges


@keywords.describing(GraphOptions, Output, Erasure)
def users(
    trace: Trace | Table,
    graph: Graph,
    *,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    previous: Result | str | os.PathLike[str] | None = None,
    **options: Unpack[keywords.UsersKeywords],
) -> DataFrame:
    """Describe each user of a trace and its graph.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        graph: a `Result`, a DataFrame of src, dst (dst follows src), or the path of either.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.
        previous: an earlier result or its folder, whose communities keep their numbers.

    Returns:
        A row for each user: degrees, the reposts that they drew and relayed, PageRank and groups.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("b", "c")], "src string, dst string")
        >>> sorted((row.uid, row.drawn) for row in cem_spark.users(posts, graph).collect())
        [('a', 2), ('b', 1), ('c', 0)]
    """
    check_names(options, GraphOptions, Output, Erasure)
    run = _run(trace, options, profiles=profiles, exclude_users=exclude_users)
    return questions.users(run, plain(run.spark, graph), plain(run.spark, previous))[0]


@keywords.describing(Settings, EvaluateOptions, Output, RunOptions, Erasure)
def compare(
    trace: Trace | Table,
    truth: Graph | None = None,
    methods: Sequence[str] = METHODS,
    holdout: bool = True,
    *,
    truth_users: Table | None = None,
    known: Table | None = None,
    known_users: Table | None = None,
    known_columns: str | None = None,
    profiles: Table | None = None,
    exclude_users: Users | None = None,
    **options: Unpack[keywords.CompareKeywords],
) -> Comparison:
    """Run several methods on one trace, and measure each.

    Args:
        trace: a `Trace`, or a table or a path of pid, t, uid, rid, which is then cleaned first.
        truth: the true graph, in any form that a graph can take.
        methods: some of cem, timed, star, chain, saito and newman.
        holdout: also fit each without the latest episodes, and score it on those.
        truth_users: whose whole lists `truth` holds: a column uid, "listed" or "all".
        known: the whole follow lists of some users, as a collector saved them or as src, dst.
        known_users: a column uid of everyone whose list was asked for.
        known_columns: the columns of `known`, such as "src=a,dst=b"; dst is the follower.
        profiles: a DataFrame or a path, with uid and any of followers, following and name.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.

    Returns:
        The figures of each method. Print it for a table.

    Example:
        >>> comparison = cem_spark.compare(posts, methods=["star", "chain"], holdout=False)
        >>> methods = comparison.summary["methods"]
        >>> {name: own["evaluation"]["edges"] for name, own in methods.items()}
        {'star': 3, 'chain': 2}
        >>> "Feasible episodes" in comparison.to_html()
        True
    """
    check_names(options, Settings, EvaluateOptions, Output, RunOptions, Erasure)
    chosen = {"methods": ",".join(methods), "holdout": bool(holdout), **options}
    run = _run(trace, chosen, profiles=profiles, exclude_users=exclude_users)
    given = _given(run, truth, known, known_users, known_columns, None, truth_users)
    return Comparison(fitting.compare(run, given))


@keywords.describing(Export)
def export(
    graph: Graph,
    out: str | os.PathLike[str],
    *,
    exclude_users: Users | None = None,
    overwrite: bool = False,
    **options: Unpack[keywords.ExportKeywords],
) -> None:
    """Write a graph as one CSV, GraphML or GEXF file.

    Args:
        graph: a `Result`, a DataFrame of src, dst (dst follows src), or the path of either.
        out: the file. Its ending chooses the format.
        exclude_users: users to leave out everywhere: a list of ids, a DataFrame or a path.
        overwrite: replace the file if it exists.

    Example:
        >>> graph = spark.createDataFrame([("a", "b")], "src string, dst string")
        >>> cem_spark.export(graph, "graph.csv")
        >>> spark.read.csv("graph.csv", header=True).select("src", "dst").collect()
        [Row(src='a', dst='b')]
    """
    check_names(options, Export)
    spark = session_of(graph.edges if isinstance(graph, Result) else graph)
    request = Request.of({"out": out, "overwrite": overwrite})
    run = Run(spark, request, exclude_users=lists_of(spark, exclude_users))
    exporting.export(run, plain(spark, graph), from_options(Export, options))


@keywords.describing(Simulation)
def simulate(
    spark: SparkSession, **options: Unpack[keywords.SimulateKeywords]
) -> tuple[DataFrame, DataFrame]:
    """Make up a trace whose true graph is known.

    Args:
        spark: your session, classic or Connect.

    Returns:
        The trace, as pid, t, uid, rid, and its true graph, as src, dst.

    Example:
        >>> made_up, follows = cem_spark.simulate(spark, rows=500, seed=1)
        >>> made_up.count(), follows.columns
        (500, ['src', 'dst'])
    """
    check_names(options, Simulation)
    trace, follows = simulating.simulate(spark, Simulation(**options))
    return Workspace().cache(trace), Workspace().cache(follows)
