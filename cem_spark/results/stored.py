"""Stored results, and edge lists that may be one."""

import re
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from cem_spark.analysis.graph import Graph, scored
from cem_spark.errors import InputError
from cem_spark.follows.edge_lists import read_edge_list
from cem_spark.reading.origin import TABLE_PREFIX
from cem_spark.results.contents import SUMMARY, WORK, read_summary
from cem_spark.results.damage import damage_in, require_agreement, require_keys
from cem_spark.results.exporting import nodes_of
from cem_spark.results.in_memory import MOST_EDGES, MOST_ROWS, as_networkx, as_pandas
from cem_spark.results.nights import latest_in
from cem_spark.settings import ReadOptions
from cem_spark.spark.graphframes import to_graphframe
from cem_spark.spark.listing import data_files, matching
from cem_spark.spark.remote import to_read
from cem_spark.spark.storage import Readable, read_files, storage_errors
from cem_spark.spark.workspace import Workspace

VERIFIED = {"parquet.page.verify-checksum.enabled": "true"}


@dataclass(frozen=True)
class Result:
    """An inferred graph. In `edges`, dst follows src.

    `pairs` is None for the baselines, and `parents` is None except for the timed model.
    `users` and `coordinated_posts` come with a report, and `profiles` if there were any.
    With `previous`, `changes` has the edges that came and went, and `state` is for the next run.
    """

    edges: DataFrame
    summary: dict[str, Any]
    pairs: DataFrame | None = None
    parents: DataFrame | None = None
    users: DataFrame | None = None
    profiles: DataFrame | None = None
    changes: DataFrame | None = None
    state: DataFrame | None = None
    coordinated_posts: DataFrame | None = None

    def to_pandas(self, table: str = "edges", max_rows: int = MOST_ROWS) -> pd.DataFrame:
        """One of its tables in this process's memory, with times in UTC."""
        present = [name for name in TABLES if name != "state" and getattr(self, name) is not None]
        if table not in present:
            raise InputError(f"This result has no table {table!r}, but {', '.join(present)}.")
        return as_pandas(getattr(self, table), max_rows)

    def to_networkx(self, follower_first: bool = False, max_edges: int = MOST_EDGES) -> Any:
        """A DiGraph whose edges run from the followed to the follower, unless `follower_first`."""
        users = self.users
        if users is None:
            users = nodes_of(self.edges, self.profiles)
        return as_networkx(self.edges, users, follower_first, max_edges)

    def to_graphframe(self) -> Any:
        """A GraphFrame of the edges and their users. Needs the GraphFrames jars."""
        return to_graphframe(self.edges)


TABLES = [entry.name for entry in fields(Result) if entry.name != "summary"]
GraphLike = Result | DataFrame | str


def load(spark: SparkSession, path: str) -> Result:
    """Open a stored result.

    Args:
        spark: your session, classic or Connect.
        path: the folder that `infer` wrote, with this or any earlier release. Of a folder of such
            results, the latest complete night is opened.

    Returns:
        The result, whose tables are read when they are used.

    Example:
        >>> _ = cem_spark.infer(posts, out="result")
        >>> cem_spark.load(spark, "result").edges.count()
        2
    """
    folder = to_read(spark, str(path))
    night = None if (folder / SUMMARY).exists() else latest_in(folder)
    return open_result(night.folder if night else folder)


def open_result(folder: Readable, only: Collection[str] | None = None) -> Result:
    """The result in `folder`, with all its tables or `only` these, checked against its summary."""
    summary = read_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder} is not a complete result: it has no {SUMMARY} from cem-spark. Check the "
            "path, or run the same `cem-spark infer` again to finish it."
        )
    if summary["kind"] != "infer":
        raise InputError(
            f"{folder} holds the output of `{summary['kind']}`, not one graph. Name a folder from "
            "`infer`, or one under methods/ of a comparison."
        )
    with damage_in(folder, summary):
        require_keys(summary)
        names = [name for name in summary["tables"] if only is None or name in only]
        result = result_in(folder, summary, names)
        require_agreement({name: getattr(result, name) for name in names}, summary)
    return result


def result_in(folder: Readable, summary: dict[str, Any], names: Collection[str]) -> Result:
    """The result in `folder` with the tables of these names, which are not checked."""
    tables = {name: table_at(folder / name) for name in names if name in TABLES}
    return Result(summary=summary, **tables)


def table_at(place: Readable) -> DataFrame:
    """A stored table, by the names of its files.

    Spark knows a cached frame by its paths, so the folder's own would bring an earlier result's
    rows back from the cache.
    """
    files = [file.uri for file in data_files(place)]
    if not files:
        raise InputError(f"its table {place.name}/ is missing")
    with storage_errors(f"read {place}"):
        return read_files(place.spark, "parquet", files, **VERIFIED)


def result_at(spark: SparkSession, path: str) -> Result | None:
    """The result at `path`; None if it is a plain edge list. An unfinished result is an error."""
    if path.startswith(TABLE_PREFIX) or not path:
        return None
    folder = to_read(spark, path)
    if any((folder / name).exists() for name in (SUMMARY, WORK, "edges")):
        return open_result(folder)
    if night := latest_in(folder):
        return open_result(night.folder)
    if matching(folder, "*/edges/part-*.parquet"):
        raise InputError(f"{path} holds no complete night. Run `infer` again to finish one.")
    return None


def summary_behind(spark: SparkSession, graph: GraphLike) -> dict[str, Any] | None:
    """The summary of a graph that is a result, also where only its table of edges is given."""
    if isinstance(graph, Result):
        return graph.summary
    if isinstance(graph, str) and (table := re.fullmatch("(.*/)?edges/*", graph)):
        return read_summary(to_read(spark, table[1] or "."))
    return None


def opened(spark: SparkSession, graph: GraphLike) -> GraphLike:
    """A path to a result becomes that result. Anything else stays as it is."""
    return (result_at(spark, graph) or graph) if isinstance(graph, str) else graph


def graph_of(spark: SparkSession, graph: Result, workspace: Workspace) -> Graph:
    """A result as the analysis takes it."""
    pairs = None
    if graph.pairs is not None and not graph.summary["settings"]["all_pairs"]:
        pairs = scored(graph.pairs)
    edges = read_edge_list(spark, graph.edges, ReadOptions(), workspace, "graph", None)
    # Ours have no loops and no repeats to leave out.
    ours = Graph(scored(edges.edges), counts=edges.counts, count=edges.counts.usable)
    saw_record = graph.summary["settings"]["recorded"] and "recorded" in graph.edges.columns
    return replace(
        ours.with_lists(graph.edges, graph.summary),
        pairs=pairs,
        has_q=graph.summary["method"] == "timed",  # cem's is near 1 for right and wrong alike
        saw_record=bool(saw_record),
    )
