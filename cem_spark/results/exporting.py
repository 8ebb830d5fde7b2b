"""Edges as one CSV, GraphML or GEXF file, streamed through the driver a partition at a time."""

import io
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa
import pyarrow.csv
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.users_table import known_users, with_profiles
from cem_spark.errors import InputError, StorageError
from cem_spark.reading.platforms import TURNED
from cem_spark.results.graph_files import Drawing, csv_text, gexf, graphml
from cem_spark.spark import frames
from cem_spark.spark.storage import Location

PIECES_AT_ONCE = 50_000
DIRECTIONS = {
    False: "Edges run from the followed to the follower: the target follows the source.",
    True: "Edges run from the follower to the followed: the source follows the target.",
}


@dataclass(frozen=True)
class Exported:
    """A graph, with what is known of its users."""

    edges: DataFrame  # src, dst, then attributes
    users: DataFrame | None = None
    profiles: DataFrame | None = None


def export_graph(
    graph: Exported, target: Location, kind: str, raw: bool, follower_first: bool, timeline: bool
) -> None:
    ends = ["dst", "src"] if follower_first else ["src", "dst"]
    edges = graph.edges.select(*ends, *graph.edges.columns[2:])
    if timeline and (kind != "gexf" or "first_used" not in edges.columns):
        raise InputError(
            "--timeline needs a .gexf file, and a result with times: infer anew, by cem or timed."
        )
    if kind == "csv":
        return export_table(_as_table(edges, graph, follower_first), target, raw)
    nodes = nodes_of(graph.edges, graph.profiles) if graph.users is None else graph.users
    drawing = Drawing(nodes, edges, DIRECTIONS[follower_first], timeline)
    _write(graphml(drawing) if kind == "graphml" else gexf(drawing), target)


def export_table(table: DataFrame, target: Location, raw: bool = False) -> None:
    _write(csv_text(table, raw), target)


def nodes_of(edges: DataFrame, profiles: DataFrame | None) -> DataFrame:
    nodes = edges.select(F.explode(F.array("src", "dst")).alias("uid")).distinct()
    if "known" in edges.columns:
        marked = frames.join(nodes, known_users(edges.where("known")), "uid", "left")
        nodes = marked.fillna(False, "known")
    return nodes if profiles is None else with_profiles(nodes, profiles)


def _as_table(edges: DataFrame, graph: Exported, follower_first: bool) -> DataFrame:
    """The edges with the names of both ends, if there are any."""
    columns, people = edges.columns, graph.profiles if graph.users is None else graph.users
    if people is not None and "name" in people.columns:
        names = people.where("name is not null")
        for end in [] if names.isEmpty() else columns[:2]:
            named = names.selectExpr(f"uid as {end}", f"name as {end}_name")
            edges, columns = frames.join(edges, named, end, "left"), [*columns, f"{end}_name"]
    table = edges.select(*columns)
    if not follower_first:
        return table
    headings = {
        "dst": "Source",
        "src": "Target",
        "dst_name": "Source_name",
        "src_name": "Target_name",
    }
    # Our own reader takes a plain `source` for the followed, so this column tells it otherwise.
    return table.toDF(*(headings.get(c, c) for c in columns)).withColumn(TURNED, F.lit(True))


def _write(pieces: Iterator[str], target: Location) -> None:
    with whole_file(target) as write:
        while text := "".join(islice(pieces, PIECES_AT_ONCE)):
            write(text.encode())


@contextmanager
def whole_file(target: Location) -> Iterator[Callable[[bytes], None]]:
    """Gives a function that appends bytes. They take the place of `target` only when whole."""
    partial = target.at(f"{target.uri}.{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.writer() as write:
            partial.take_access_of(target)
            yield write
    except BaseException:
        with suppress(StorageError):
            partial.delete()
        raise
    partial.move_to(target)  # if this fails, its message names the whole file that is left


def write_numbers(target: Location, tables: Iterable[pa.Table]) -> None:
    """Tables of our own making, as one CSV file."""
    with target.writer() as write:
        for i, table in enumerate(tables):
            text = io.BytesIO()
            text.write(b"" if i else ",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
            write(text.getvalue())
