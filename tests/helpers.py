"""Shortcuts that the tests share."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cem_spark.reading.canonical import ROWS
from cem_spark.spark.parts import _answer
from cem_spark.trace import cleaning, episodes, shard

ROOT = Path(__file__).parent.parent
JARS = ROOT / ".jars"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data is not beside the checkout: ../shared/{name}")
    return path


def frame(spark, rows, partitions=2):
    data = spark.sparkContext.parallelize(rows, partitions)
    return spark.createDataFrame(data, "pid string, t long, uid string, rid string")


def write_csv(path, rows):
    lines = [f"{pid},{t},{uid},{rid or -1}\n" for pid, t, uid, rid in rows]
    path.write_text("pid,t,uid,rid\n" + "".join(lines), encoding="utf-8")
    return str(path)


def pairs_of(edges):
    return {(row["src"], row["dst"]) for row in edges.select("src", "dst").collect()}


def stored(folder, name="edges"):
    """A stored table's rows, read without Spark, and sorted."""
    return sorted(tuple(row.values()) for row in pq.read_table(Path(folder) / name).to_pylist())


def local_shards(rows, view, count=1):
    """The kernels' path from clean rows to shards, without Spark."""
    columns = [(pid, t * 10**9, uid, rid, False) for pid, t, uid, rid in rows]
    table = pa.table(list(zip(*columns, strict=True)), schema=ROWS)
    built, _ = cleaning.build_episodes(table, cleaning.reposts_of(table), cleaning.Rules())
    shares = episodes.user_shares(built)
    answers = [answer for _, answer in _answer([(0, np.arange(len(shares)), shares)])]
    pieces = dict(shard.split(episodes.annotate(0, built, answers), view, np.arange(count)))
    return [shard.assemble([pieces[i]] if i in pieces else []) for i in range(count)]
