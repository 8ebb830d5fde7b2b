"""The Python API. It works on the caller's session and changes none of its settings.

Keyword arguments are the command's flags with underscores: `max_iterations=50`, `lambda_=3.0`.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cem_spark import simulation as simulator
from cem_spark.constraints import pairs
from cem_spark.errors import InputError
from cem_spark.evaluation import compare as comparison
from cem_spark.evaluation import parents
from cem_spark.evaluation.judge import judge
from cem_spark.methods import run_method
from cem_spark.methods.job import Job
from cem_spark.progress import Clock, log
from cem_spark.runs.infer import rejected_rows
from cem_spark.runs.stored import Result, read_graph, result_at
from cem_spark.settings import (
    METHODS,
    JudgeOptions,
    ReadOptions,
    Settings,
    Simulation,
    check_names,
    from_options,
)
from cem_spark.spark import parts
from cem_spark.spark.session import require_classic
from cem_spark.trace.cleaning import EPISODES
from cem_spark.trace.episodes import TIME, timestamps
from cem_spark.trace.prepared import Prepared, load_trace
from cem_spark.trace.shard import View

GraphLike = Result | DataFrame | str


class Trace:
    """A cleaned trace, from `prepare` or `read_trace`. Its DataFrames are computed on demand."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared

    @property
    def statistics(self) -> dict[str, Any]:
        """What was read, kept and dropped, and the estimated work."""
        return self._prepared.statistics()

    @property
    def episodes(self) -> DataFrame:
        """episode, pid, uid, t, before: how many participants precede the row (0: the author)."""
        at = EPISODES.get_field_index("t")
        tables = self._prepared.parts.map(
            lambda part: part.table.set_column(at, "t", timestamps(part.table["t"]))
        )
        return parts.to_frame(self._prepared.spark, tables, EPISODES.set(at, pa.field("t", TIME)))

    @property
    def pair_counts(self) -> DataFrame:
        """src, dst, m for every active pair. It can be quadratic in the size of an episode."""
        tables = self._prepared.shards(View()).flatMap(pairs.pair_counts)
        return parts.to_frame(self._prepared.spark, tables, pairs.PAIR_COUNTS)

    @property
    def constraints(self) -> DataFrame:
        """dst, block, sources: after pruning, the sigmas from `sources` to dst sum to 1 or more."""
        tables = self._prepared.shards(View(latest=2**31 - 2)).flatMap(pairs.pruned_constraints)
        return parts.to_frame(self._prepared.spark, tables, pairs.CONSTRAINTS)

    @property
    def rejected(self) -> DataFrame:
        """reason, text for each malformed row."""
        return rejected_rows(self._prepared)


@dataclass(frozen=True)
class Comparison:
    """`summary` is what `cem-spark compare` stores. Print it for the table."""

    summary: dict[str, Any]

    def __str__(self) -> str:
        from cem_spark.report.tables import as_text, method_table

        return as_text(method_table(self.summary["methods"]))

    def to_html(self) -> str:
        """The report, as one page that works offline."""
        from cem_spark.report.page import render

        return render(self.summary)


def read_trace(spark: SparkSession, path: str | os.PathLike[str], **options: Any) -> Trace:
    """Read and clean a file, a folder, a glob or `table:NAME`."""
    check_names(options, ReadOptions)
    return Trace(load_trace(spark, os.fspath(path), ReadOptions(**options), Clock()))


def prepare(posts: DataFrame, **options: Any) -> Trace:
    """Clean a DataFrame of pid, t, uid, rid."""
    check_names(options, ReadOptions)
    if not hasattr(posts, "sparkSession"):
        raise InputError(
            f"A trace must be a Spark DataFrame, not {type(posts).__name__}. For a path, use "
            "read_trace(spark, path)."
        )
    return Trace(load_trace(posts.sparkSession, posts, ReadOptions(**options), Clock()))


def _prepared(trace: Trace | DataFrame) -> Prepared:
    return (trace if isinstance(trace, Trace) else prepare(trace))._prepared


def infer(trace: Trace | DataFrame, **settings: Any) -> Result:
    """Infer who follows whom."""
    check_names(settings, Settings)
    chosen = Settings(**settings)
    fit = run_method(Job(_prepared(trace), chosen))
    return Result(fit.edges, fit.summary, fit.pairs, fit.parents)


def evaluate(
    trace: Trace | DataFrame, graph: GraphLike, truth: GraphLike | None = None, **options: Any
) -> dict[str, Any]:
    """Feasibility and graph statistics, and under "accuracy" the match with `truth`."""
    check_names(options, JudgeOptions)
    chosen, own = JudgeOptions(**options), _prepared(trace)
    found = read_graph(own.spark, graph, own.options, chosen.graph_columns)
    true = (
        None if truth is None else read_graph(own.spark, truth, own.options, chosen.truth_columns)
    )
    return judge(own, found, true, chosen)


def explain(
    trace: Trace | DataFrame, graph: GraphLike, graph_columns: str | None = None
) -> DataFrame:
    """Each repost's parent and depth. The parent is null where the graph offers none."""
    own = _prepared(trace)
    if isinstance(graph, str):
        graph = result_at(own.spark, graph) or graph
    if isinstance(graph, Result) and graph.parents is not None:
        if graph.summary["trace_fingerprint"] == own.fingerprint:
            return graph.parents
        log.warning("This graph was fitted to another trace, so its parents have no probabilities.")
    return parents.explain(own, read_graph(own.spark, graph, own.options, graph_columns))


def compare(
    trace: Trace | DataFrame,
    truth: GraphLike | None = None,
    methods: Sequence[str] = METHODS,
    holdout: bool = True,
    **options: Any,
) -> Comparison:
    """Run and judge several methods on one preparation of the trace."""
    check_names(options, Settings, JudgeOptions)
    settings, judging = from_options(Settings, options), from_options(JudgeOptions, options)
    own = _prepared(trace)
    true = (
        None if truth is None else read_graph(own.spark, truth, own.options, judging.truth_columns)
    )
    return Comparison(comparison.compare(own, methods, settings, true, judging, holdout))


def simulate(spark: SparkSession, **options: Any) -> tuple[DataFrame, DataFrame]:
    """A trace and its true graph. Both pass through the driver; the command streams large ones."""
    require_classic(spark)
    check_names(options, Simulation)
    plan = Simulation(**options)
    if plan.rows > 20_000_000:
        raise InputError("Past 20,000,000 rows, use the command `cem-spark simulate`.")
    world = simulator.make_world(plan)

    def frame(tables: list[pa.Table]) -> DataFrame:
        names = tables[0].column_names
        schema = pa.schema([(name, pa.int64() if name == "t" else pa.string()) for name in names])
        return parts.to_frame(spark, spark.sparkContext.parallelize(tables, len(tables)), schema)

    return frame(list(simulator.trace(plan, world))), frame(list(simulator.follows(world)))
