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
from dataclasses import KW_ONLY, dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.calls import taking
from cem_spark.options import Options, PathLike, argument, option
from cem_spark.results.folder import scratch_of
from cem_spark.results.stored import Result, result_in
from cem_spark.results.stored import load as load
from cem_spark.runs import commands
from cem_spark.runs import compare as comparing
from cem_spark.runs import evaluate as evaluating
from cem_spark.runs import explain as explaining
from cem_spark.runs import export as exporting
from cem_spark.runs import infer as inferring
from cem_spark.runs import sample as sampling
from cem_spark.runs import simulate as simulating
from cem_spark.runs import users as describing
from cem_spark.runs.arguments import Table, session_of
from cem_spark.runs.cleaned_trace import Trace
from cem_spark.runs.compare import Comparison
from cem_spark.runs.groups import Excluding, Logging, OnTrace, Profiles
from cem_spark.runs.inputs import read_trace as read
from cem_spark.runs.run import Run, begin
from cem_spark.settings import ReadOptions, Simulation
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class OnSession(Options):
    spark: SparkSession = argument("your session, classic or Connect")


@dataclass(frozen=True)
class ReadTrace(Logging, Profiles, Excluding, ReadOptions, OnSession):
    path: Table = argument("the posts and reposts: a file, a folder, a glob or table:NAME")
    _: KW_ONLY
    out: PathLike | None = option(
        None, "the folder that `infer` or `compare` will get, so that a retry skips this work too"
    )


@dataclass(frozen=True)
class Prepare(Logging, Profiles, Excluding, ReadOptions):
    posts: Table = argument(
        "a row for each post or repost: its id pid, its time t, its user uid, and as rid the id of "
        "the reposted post, or null"
    )


@dataclass(frozen=True)
class Simulate(commands.Simulate, OnSession):
    pass


def _begin(options: OnTrace) -> Run:
    trace = options.trace
    return begin(trace.prepared.spark if isinstance(trace, Trace) else session_of(trace), options)


@taking(ReadTrace)
def read_trace(options: ReadTrace) -> Trace:
    """Read a log of posts and reposts, and clean it.

    Returns:
        The cleaned trace, for the other functions.

    Example:
        >>> posts.write.csv("posts", header=True)
        >>> cem_spark.read_trace(spark, "posts", since="45").statistics["reposts"]
        1
    """
    run, earlier = begin(options.spark, options), None
    if options.out is not None:
        earlier = Workspace(scratch_of(to_write(run.spark, str(options.out))))
    prepared = read(run, options.path, options.profiles, earlier)
    return Trace(prepared, options.path, options.profiles, run.erasure)


@taking(Prepare)
def prepare(options: Prepare) -> Trace:
    """Clean a log that is a table already, of Spark, pandas or Arrow.

    Returns:
        The cleaned trace, for the other functions.

    Example:
        >>> trace = cem_spark.prepare(posts)
        >>> trace.statistics["episodes"], trace.statistics["reposts"]
        (2, 3)
    """
    run = begin(session_of(options.posts), options)
    prepared = read(run, options.posts, options.profiles)
    return Trace(prepared, options.posts, options.profiles, run.erasure)


@taking(commands.Sample)
def sample(options: commands.Sample) -> DataFrame:
    """Choose the users whose follow lists to fetch, for `infer(known=...)`.

    Returns:
        A column uid. Every user who reposts has the same chance to be in it.

    Example:
        >>> sorted(row.uid for row in cem_spark.sample(posts, users=2).collect())
        ['b', 'c']
    """
    return sampling.sample(_begin(options), options)[0]


@taking(commands.Infer)
def infer(options: commands.Infer) -> Result:
    """Infer who follows whom. With `out`, keep checkpoints there and store the result.

    Returns:
        The graph, as `edges` in which dst follows src, with its `summary`.

    Example:
        >>> result = cem_spark.infer(posts, max_iterations=50)
        >>> sorted((edge.src, edge.dst) for edge in result.edges.collect())
        [('a', 'b'), ('b', 'c')]
    """
    run = _begin(options)
    summary, tables = inferring.infer(run, options)
    if tables is not None:
        return Result(summary=summary, **tables)
    folder = to_read(run.spark, str(options.out))
    return result_in(folder, json.loads(json.dumps(summary)), summary["tables"])


@taking(commands.Evaluate)
def evaluate(options: commands.Evaluate) -> dict[str, Any]:
    """Measure how well any graph explains a trace.

    Returns:
        The shares that are explained and the graph's statistics. With `truth`, "accuracy" has the
        precision, the recall and F1.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("a", "c")], "src string, dst string")
        >>> cem_spark.evaluate(posts, graph)["unexplained_reposts"]
        1
    """
    return evaluating.evaluate(_begin(options), options)[1]


@taking(commands.Explain)
def explain(options: commands.Explain) -> DataFrame:
    """Say from whom each repost came, according to a graph.

    Returns:
        A row for each repost, with its parent and depth. The parent is null where the graph offers
        none. With `post`, only that post's. With `user`, a row for each of that user's edges.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("b", "c")], "src string, dst string")
        >>> sorted((row.pid, row.parent) for row in cem_spark.explain(posts, graph).collect())
        [('2', 'a'), ('3', 'b'), ('5', 'b')]
    """
    run = _begin(options)
    if options.user is not None:
        return explaining.of_user(run, options).edges
    if options.post is not None:
        return explaining.of_post(run, options)[1]
    return explaining.of_trace(run, options)[0]


@taking(commands.Users)
def users(options: commands.Users) -> DataFrame:
    """Describe each user of a trace and its graph.

    Returns:
        A row for each user: degrees, the reposts that they drew and relayed, PageRank and groups.

    Example:
        >>> graph = spark.createDataFrame([("a", "b"), ("b", "c")], "src string, dst string")
        >>> sorted((row.uid, row.drawn) for row in cem_spark.users(posts, graph).collect())
        [('a', 2), ('b', 1), ('c', 0)]
    """
    return describing.users(_begin(options), options)[0]


@taking(commands.Compare)
def compare(options: commands.Compare) -> Comparison:
    """Run several methods on one trace, and measure each.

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
    return comparing.compare(_begin(options), options)


@taking(commands.Export)
def export(options: commands.Export) -> None:
    """Write a graph as one CSV, GraphML or GEXF file.

    Example:
        >>> graph = spark.createDataFrame([("a", "b")], "src string, dst string")
        >>> cem_spark.export(graph, "graph.csv")
        >>> spark.read.csv("graph.csv", header=True).select("src", "dst").collect()
        [Row(src='a', dst='b')]
    """
    exporting.export(begin(session_of(options.graph), options), options)


@taking(Simulate)
def simulate(options: Simulate) -> tuple[DataFrame, DataFrame]:
    """Make up a trace whose true graph is known.

    Returns:
        The trace, as pid, t, uid, rid, and its true graph, as src, dst.

    Example:
        >>> made_up, follows = cem_spark.simulate(spark, rows=500, seed=1)
        >>> made_up.count(), follows.columns
        (500, ['src', 'dst'])
    """
    if options.out is not None:
        simulating.write(begin(options.spark, options), options)
    trace, follows = simulating.simulate(options.spark, options.part(Simulation))
    return Workspace().cache(trace), Workspace().cache(follows)
