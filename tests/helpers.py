"""Shortcuts that the tests share."""

from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import reference

from cem_spark.methods.cem.pruning import prune
from cem_spark.spark.unions import table_with_tag
from cem_spark.trace import prefixes, shard
from cem_spark.trace.episodes import APPEAL_UNIT

ROOT = Path(__file__).parent.parent
JARS = ROOT / ".jars"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data is not beside the checkout: ../shared/{name}")
    return path


def frame(spark, rows, partitions=None):
    data = spark.createDataFrame(rows, "pid string, t long, uid string, rid string")
    return data if partitions is None else data.repartition(partitions)


def write_csv(path, rows):
    lines = [f"{pid},{t},{uid},{rid or -1}\n" for pid, t, uid, rid in rows]
    path.write_text("pid,t,uid,rid\n" + "".join(lines), encoding="utf-8")
    return str(path)


def pairs_of(edges):
    return {(row["src"], row["dst"]) for row in edges.select("src", "dst").collect()}


def stored(folder, name="edges"):
    """A stored table's rows, read without Spark, and sorted."""
    return sorted(tuple(row.values()) for row in pq.read_table(Path(folder) / name).to_pylist())


def local_prefixes(rows, view, count=1, chunks=1, schema=prefixes.PREFIXES):
    """The kernels' path from the reference's episodes to each shard's prefixes, without Spark."""
    parts, first_row, number = [[] for _ in range(chunks)], {}, 0
    totals = {name: Counter() for name in ("activity", "reposts", "drawn", "exposure")}
    for nth, (episode, (author, *others)) in enumerate(reference.clean(rows)[0].items()):
        totals["drawn"][author[0]] += len(others)
        for uid, t in [author, *sorted(others, key=lambda user: user[::-1])]:
            before = (uid != author[0]) * (1 + sum(earlier < t for _, earlier in others))
            totals["activity"][uid] += 1
            totals["reposts"][uid] += before > 0
            totals["exposure"][uid] += round(len(others) ** 0.5 * APPEAL_UNIT)
            user = first_row.setdefault(uid, number)
            own = {"episode": episode, "uid": uid, "t": t * 10**9, "before": before, "user": user}
            parts[nth % chunks].append({"row": number, "bucket": user % count, **own})
            number += 1
    cut = []
    for part in filter(None, parts):
        part = [row | {"reach": 0} | {k: n[row["uid"]] for k, n in totals.items()} for row in part]
        table = pa.Table.from_pylist(part)
        for name in ("followers", "following"):
            table = table.append_column(name, pa.nulls(len(table), pa.int64()))
        cut += prefixes.cut(table, view, schema, np.arange(count))
    whole = pa.concat_tables(own.select(schema.names).cast(schema) for own in cut)
    return [whole.filter(pc.field("shard") == number) for number in range(count)]


def local_shards(rows, view, count=1, chunks=1, schema=prefixes.PREFIXES):
    shards = map(shard.assemble, filter(len, local_prefixes(rows, view, count, chunks, schema)))
    return [own for own in shards if len(own.member)]


def output(tables, name):
    """One output of a kernel that has several."""
    return table_with_tag(pa.concat_tables(tables), name)


def pruned(own):
    return prune(own.member, own.reposts, own.bounds, own.users.num_rows)
