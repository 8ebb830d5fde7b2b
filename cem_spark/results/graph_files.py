"""A graph as the text of a CSV, GraphML or GEXF file, piece by piece."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading.canonical import FORMULA

XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
XML_TYPES = {
    "bigint": "long",
    "double": "double",
    "boolean": "boolean",
    "string": "string",
    "timestamp": "string",
}
Row = dict[str, Any]


@dataclass(frozen=True)
class Drawing:
    nodes: DataFrame  # uid, then attributes
    edges: DataFrame  # the source, the target, then attributes
    direction: str  # in a sentence
    timeline: bool = False


def _rows(frame: DataFrame) -> Iterator[Row]:
    """Times as text in UTC, whatever the zones of the session and of this machine."""
    times = [name for name, kind in frame.dtypes if kind == "timestamp"]
    columns = (F.unix_micros(name) if name in times else name for name in frame.columns)
    for row in frame.select(*columns).toLocalIterator():
        values = dict(zip(frame.columns, row, strict=True))
        for name in times:
            if values[name] is not None:
                time = datetime(1970, 1, 1) + timedelta(microseconds=values[name])
                values[name] = time.isoformat() + "Z"
        yield values


def csv_text(table: DataFrame, raw: bool) -> Iterator[str]:
    """The table as CSV. Unless `raw`, text that a spreadsheet would run gets an apostrophe."""
    formula, line = re.compile(FORMULA), io.StringIO()
    # Text is quoted, or a spreadsheet that splits at semicolons could start a cell inside it.
    writer = csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    yield ",".join(table.columns) + "\n"
    for row in _rows(table):
        writer.writerow(
            f"'{cell}" if not raw and isinstance(cell, str) and formula.match(cell) else cell
            for cell in row.values()
        )
        yield line.getvalue()
        line.seek(0)
        line.truncate()


def _id(uid: str) -> str:
    if NOT_XML.search(uid):
        raise InputError(f"The id {uid!r} has a character that XML cannot hold. Export as CSV.")
    return quoteattr(uid)


def _ends(edge: Row) -> str:
    source, target, *_ = edge.values()
    return f"source={_id(source)} target={_id(target)}"


def _text(value: Any) -> str:
    return NOT_XML.sub("\ufffd", value) if isinstance(value, str) else str(value).lower()


def _label(node: Row) -> str:
    return _text(node.get("name") or node["uid"])


def _values(row: Row, ids: int) -> Iterator[tuple[int, str]]:
    """The attributes after a row's `ids`, numbered."""
    cells = list(row.values())[ids:]
    return ((i, _text(value)) for i, value in enumerate(cells) if value is not None)


def _attributes(graph: Drawing) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    for owner, columns in (("node", graph.nodes.dtypes[1:]), ("edge", graph.edges.dtypes[2:])):
        if columns:
            yield owner, [(quoteattr(name), XML_TYPES[dtype]) for name, dtype in columns]


def graphml(graph: Drawing) -> Iterator[str]:
    def data(key: str, values: Iterator[tuple[int, str]]) -> str:
        return "".join(f'<data key="{key}{i}">{escape(value)}</data>' for i, value in values)

    keys = {"node": "n", "edge": "d"}
    yield XML + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    yield '<key id="direction" for="graph" attr.name="direction" attr.type="string"/>\n'
    yield '<key id="label" for="node" attr.name="label" attr.type="string"/>\n'
    for owner, attributes in _attributes(graph):
        for i, (name, kind) in enumerate(attributes):
            declared = f'for="{owner}" attr.name={name} attr.type="{kind}"'
            yield f'<key id="{keys[owner]}{i}" {declared}/>\n'
    yield f'<graph edgedefault="directed">\n<data key="direction">{graph.direction}</data>\n'
    for node in _rows(graph.nodes):
        label = f'<data key="label">{escape(_label(node))}</data>'
        yield f"<node id={_id(node['uid'])}>{label}{data('n', _values(node, 1))}</node>\n"
    for edge in _rows(graph.edges):
        yield f"<edge {_ends(edge)}>{data('d', _values(edge, 2))}</edge>\n"
    yield "</graph>\n</graphml>\n"


def gexf(graph: Drawing) -> Iterator[str]:
    def data(values: Iterator[tuple[int, str]]) -> str:
        text = "".join(f'<attvalue for="{i}" value={quoteattr(value)}/>' for i, value in values)
        return text and f"<attvalues>{text}</attvalues>"

    yield XML + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f"<meta><description>{graph.direction}</description></meta>\n"
    mode = ' mode="dynamic" timeformat="dateTime"' if graph.timeline else ""
    yield f'<graph defaultedgetype="directed"{mode}>\n'
    for owner, attributes in _attributes(graph):
        yield f'<attributes class="{owner}" mode="static">\n'
        for i, (name, kind) in enumerate(attributes):
            yield f'<attribute id="{i}" title={name} type="{kind}"/>\n'
        yield "</attributes>\n"
    yield "<nodes>\n"
    for node in _rows(graph.nodes):
        named = f"id={_id(node['uid'])} label={quoteattr(_label(node))}"
        yield f"<node {named}>{data(_values(node, 1))}</node>\n"
    yield "</nodes>\n<edges>\n"
    for number, edge in enumerate(_rows(graph.edges)):
        timed = graph.timeline and edge["first_used"]
        span = f' start="{edge["first_used"]}" end="{edge["last_used"]}"' if timed else ""
        yield f'<edge id="{number}" {_ends(edge)}{span}>{data(_values(edge, 2))}</edge>\n'
    yield "</edges>\n</graph>\n</gexf>\n"
