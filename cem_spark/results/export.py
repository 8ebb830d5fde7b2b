"""Edges as one CSV, GraphML or GEXF file, streamed through the driver a partition at a time."""

import csv
import io
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any
from xml.sax.saxutils import quoteattr

import pyarrow as pa
import pyarrow.csv
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError, StorageError
from cem_spark.reading.canonical import FORMULA
from cem_spark.spark.storage import Location

XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
XML_TYPES = {"bigint": "long", "double": "double", "boolean": "boolean"}
PIECES_AT_ONCE = 50_000
Rows = Iterable[tuple[Any, ...]]


def export(
    edges: DataFrame, target: Location, kind: str, raw: bool, users: DataFrame | None = None
) -> None:
    """`edges` has one or two ids, then numbers or booleans. The file appears only when whole."""
    if kind == "csv":
        pieces = csv_text(edges.columns, _rows(edges), raw)
    else:
        if users is None:
            users = edges.select(F.explode(F.array("src", "dst"))).distinct()
        pieces = (graphml if kind == "graphml" else gexf)(users, edges)
    with whole_file(target) as write:
        while text := "".join(islice(pieces, PIECES_AT_ONCE)):
            write(text.encode())


@contextmanager
def whole_file(target: Location) -> Iterator[Callable[[bytes], None]]:
    """Gives a function that appends bytes. They take the place of `target` only when whole."""
    partial = target.at(f"{target.uri}.{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.writer() as write:
            yield write
    except BaseException:
        with suppress(StorageError):
            partial.delete()
        raise
    partial.move_to(target)  # if this fails, its message names the whole file that is left


def _rows(frame: DataFrame) -> Rows:
    yield from frame.toLocalIterator()


def write_numbers(target: Location, tables: Iterable[pa.Table]) -> None:
    """Tables of our own making, as one CSV file."""
    with target.writer() as write:
        for i, table in enumerate(tables):
            text = io.BytesIO()
            text.write(b"" if i else ",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
            write(text.getvalue())


def csv_text(header: list[str], rows: Rows, raw: bool) -> Iterator[str]:
    """Unless `raw`, an id that a spreadsheet would run gets an apostrophe in front."""
    formula, line = re.compile(FORMULA), io.StringIO()
    # Ids are quoted, or a spreadsheet that splits at semicolons could start a cell inside one.
    writer = csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    yield ",".join(header) + "\n"
    for row in rows:
        ends = [f"'{end}" if not raw and formula.match(end) else end for end in row[:2]]
        writer.writerow([*ends, *row[2:]])
        yield line.getvalue()
        line.seek(0)
        line.truncate()


def _quoted(uid: str) -> str:
    if NOT_XML.search(uid):
        raise InputError(f"The id {uid!r} has a character that XML cannot hold. Export as CSV.")
    return quoteattr(uid)


def _values(cells: tuple[Any, ...]) -> Iterator[tuple[int, str]]:
    return ((i, str(value).lower()) for i, value in enumerate(cells) if value is not None)


def _attributes(nodes: DataFrame, edges: DataFrame) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    for owner, columns in (("node", nodes.dtypes[1:]), ("edge", edges.dtypes[2:])):
        if columns:
            yield owner, [(quoteattr(name), XML_TYPES[dtype]) for name, dtype in columns]


def graphml(nodes: DataFrame, edges: DataFrame) -> Iterator[str]:
    def data(owner: str, cells: tuple[Any, ...]) -> str:
        return "".join(f'<data key="{keys[owner]}{i}">{v}</data>' for i, v in _values(cells))

    keys = {"node": "n", "edge": "d"}
    yield XML + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for owner, attributes in _attributes(nodes, edges):
        for i, (name, kind) in enumerate(attributes):
            declared = f'for="{owner}" attr.name={name} attr.type="{kind}"'
            yield f'<key id="{keys[owner]}{i}" {declared}/>\n'
    yield '<graph edgedefault="directed">\n'
    for row in _rows(nodes):
        yield f"<node id={_quoted(row[0])}>{data('node', row[1:])}</node>\n"
    for row in _rows(edges):
        ends = f"source={_quoted(row[0])} target={_quoted(row[1])}"
        yield f"<edge {ends}>{data('edge', row[2:])}</edge>\n"
    yield "</graph>\n</graphml>\n"


def gexf(nodes: DataFrame, edges: DataFrame) -> Iterator[str]:
    def data(cells: tuple[Any, ...]) -> str:
        values = "".join(f'<attvalue for="{i}" value="{v}"/>' for i, v in _values(cells))
        return values and f"<attvalues>{values}</attvalues>"

    yield XML + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield '<graph defaultedgetype="directed">\n'
    for owner, attributes in _attributes(nodes, edges):
        yield f'<attributes class="{owner}">\n'
        for i, (name, kind) in enumerate(attributes):
            yield f'<attribute id="{i}" title={name} type="{kind}"/>\n'
        yield "</attributes>\n"
    yield "<nodes>\n"
    for row in _rows(nodes):
        yield f"<node id={_quoted(row[0])} label={_quoted(row[0])}>{data(row[1:])}</node>\n"
    yield "</nodes>\n<edges>\n"
    for number, row in enumerate(_rows(edges)):
        ends = f"source={_quoted(row[0])} target={_quoted(row[1])}"
        yield f'<edge id="{number}" {ends}>{data(row[2:])}</edge>\n'
    yield "</edges>\n</graph>\n</gexf>\n"
