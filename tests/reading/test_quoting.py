"""However a table was quoted, each line is a row, is part of a quoted cell, or is counted."""

import csv
import io
import random

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest

from cem_spark.reading import delimited
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

T = 1_707_868_800
ROLES = ["pid", "t", "uid", "rid"]
PIECES = ['"', '"', ",", ",", "\t", "\n", "\r\n", "\\", " ", ";", "so", "12", "é", "'"]


def made_up(seed, pieces=PIECES, rows=12):
    """A trace with a text in any place, and the trace alone."""
    rng = random.Random(seed)
    trace = [[f"7{i:03}", str(T + i), f"u{i % 5}", "7000" * bool(i)] for i in range(rows)]
    place = rng.randrange(5)
    texts = ["text", *("".join(rng.choices(pieces, k=rng.randrange(9))) for _ in trace)]
    pairs = zip([ROLES, *trace], texts, strict=True)
    return [[*row[:place], text, *row[place:]] for row, text in pairs], trace


def split(content, header, separator):
    places = tuple((role, header.index(role)) for role in ROLES)
    layout = delimited.Layout(separator, len(header), places, tuple(header), (tuple(header),))
    lines = content.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    (raw,) = delimited.split_quoted(lines, layout, in_order=True)
    return [list(row.values()) for row in raw.table.to_pylist()], raw.rejected


def by_csv(table, separator):
    csv.writer(file := io.StringIO(), delimiter=separator).writerows(table)
    return file.getvalue()


def by_pandas(table, separator):
    return pd.DataFrame(table[1:], columns=table[0]).to_csv(sep=separator, index=False)


def by_arrow(table, separator):
    columns = pa.table(list(zip(*table[1:], strict=True)), names=table[0])
    pa.csv.write_csv(columns, file := io.BytesIO(), pa.csv.WriteOptions(delimiter=separator))
    return file.getvalue().decode()


@pytest.mark.parametrize("write", [by_csv, by_pandas, by_arrow])
def test_what_a_library_wrote_comes_back(write):
    for seed in range(300):
        (table, trace), separator = made_up(seed), ",\t;"[seed % 3]
        assert split(write(table, separator), table[0], separator) == (trace, []), seed


def test_a_file_that_quotes_nothing_comes_back():
    for seed in range(300):
        table, trace = made_up(seed, [piece for piece in PIECES if piece.strip("\t\r\n")])
        content = "".join("\t".join(row) + "\n" for row in table)
        assert split(content, table[0], "\t") == (trace, []), seed


def test_a_broken_line_between_stray_quotes_costs_only_itself():
    lines = [f'1,{T},a,,"so', "oops", f"2,{T},b,1,plain", f'3,{T},c,1,the end"']
    rows, rejected = split("\n".join(lines), [*ROLES, "text"], ",")
    assert ([row[0] for row in rows], rejected) == (["1", "2", "3"], [("wrong_cell_count", "oops")])


@pytest.mark.connect
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.system
def test_what_spark_wrote_comes_back(spark, tmp_path, seed):
    table, trace = made_up(seed, rows=300)
    written = spark.createDataFrame(table[1:], table[0]).coalesce(1).write
    written.csv(str(tmp_path / "t"), header=True, sep=",\t;"[seed])
    found = read_rows(spark, str(tmp_path / "t"), ReadOptions(), Workspace())
    rows = [[r.pid, str(r.t // 10**9), r.uid, r.rid or ""] for r in found.rows.collect()]
    assert (sorted(rows), found.counts.rows) == (trace, len(trace))
