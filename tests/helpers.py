"""Shortcuts that the tests share."""

import itertools
import random
import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import reference

from cem_spark.analysis import ranks
from cem_spark.arrays import stable_hash
from cem_spark.shards.planner import BARE
from cem_spark.shards.prefixes import BUCKETS, Content, split
from cem_spark.shards.shard import assemble
from cem_spark.spark.unions import table_with_tag
from cem_spark.trace.users import APPEAL_UNIT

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


def offered(message):
    """The flags that a message suggests, each set as a shell would split it."""
    flags = re.findall(r"--columns (?:'[^']*'|\S+)(?: --first-sharer)?(?= \()", message)
    flags += re.findall(r"pass (--first-sharer)\.", message)
    return list(map(shlex.split, flags))


def pairs_of(edges):
    return {(row["src"], row["dst"]) for row in edges.select("src", "dst").collect()}


def stored(folder, name="edges"):
    """A stored table's rows, read without Spark, and sorted."""
    return sorted(tuple(row.values()) for row in pq.read_table(Path(folder) / name).to_pylist())


def text_of(folder):
    """Of every file, with Parquet's compression undone."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return "".join(
        str(pq.read_table(path).to_pylist())
        if path.suffix == ".parquet"
        else str(path.read_bytes())
        for path in files
    )


TIMED = Content(times=True, totals=("activity", "reposts", "drawn", "reach", "exposure"))


def totals_of(rows):
    """Each total by id, from the reference's episodes."""
    totals = {name: Counter() for name in TIMED.totals}
    for (author, _), *others in reference.clean(rows)[0].values():
        appeal = round(len(others) ** 0.5 * APPEAL_UNIT)
        totals["drawn"][author] += len(others)
        totals["reach"][author] += appeal
        for uid in [author, *(uid for uid, _ in others)]:
            totals["activity"][uid] += 1
            totals["reposts"][uid] += uid != author
            totals["exposure"][uid] += appeal
    return totals


def ids_by_number(rows):
    totals = totals_of(rows)
    ids = list(totals["activity"])
    hashes = dict(zip(ids, stable_hash(pa.array(ids)), strict=True))
    return sorted(ids, key=lambda uid: (-totals["drawn"][uid], hashes[uid], uid))


def local_prefixes(rows, candidates, count=1, chunks=1, content=BARE):
    """The kernels' path from the reference's episodes to each shard's prefixes, without Spark."""
    number, totals = {uid: i for i, uid in enumerate(ids_by_number(rows))}, totals_of(rows)
    parts, row = [[] for _ in range(chunks)], 0
    for nth, (episode, (author, *others)) in enumerate(reference.clean(rows)[0].items()):
        order = int(stable_hash(pa.array([episode]))[0])
        for uid, t in [author, *sorted(others, key=lambda user: user[::-1])]:
            before = (uid != author[0]) * (1 + sum(earlier < t for _, earlier in others))
            own = {"row": row, "order": order, "t": t * 10**9, "before": before}
            own |= {"user": number[uid], **{name: n[uid] for name, n in totals.items()}}
            parts[nth % chunks].append(own)
            row += 1
    shard_of, schema = np.arange(BUCKETS) % count, content.schema
    whole = pa.concat_tables(
        own.select(schema.names).cast(schema)
        for part in filter(None, parts)
        for own in split(pa.Table.from_pylist(part), candidates, content, shard_of)
    )
    return [whole.filter(pc.field("shard") == number) for number in range(count)]


def local_shards(rows, candidates, count=1, chunks=1, content=BARE):
    prefixes = filter(len, local_prefixes(rows, candidates, count, chunks, content))
    return [assemble(own, content, len(ids_by_number(rows))) for own in prefixes]


def with_ids(rows, tables):
    """The tables' rows, with ids in place of the numbers in src and dst."""
    ids = ids_by_number(rows)
    found = [row for table in tables for row in table.to_pylist()]
    return [row | {"src": ids[row["src"]], "dst": ids[row["dst"]]} for row in found]


def output(tables, name):
    """One output of a kernel that has several."""
    return table_with_tag(pa.concat_tables(tables), name)


def communities_of(src, dst, previous, highest):
    """Each user's community and its firmness, without Spark."""
    labels = (ranks.values_of(task, src, dst, previous) for task in (ranks.LABELS, ranks.OTHERS))
    return ranks.numbered_communities(*labels, highest)


class Circles:
    """Five circles of 30, in which most follow each other, and a trace that shows few of them."""

    def __init__(self):
        rng, self.rows = random.Random(0), []
        self.users = [f"c{circle}u{k:02}" for circle in range(5) for k in range(30)]
        pairs = itertools.permutations(self.users, 2)
        self.true = {(i, j) for i, j in pairs if rng.random() < (0.8 if i[1] == j[1] else 0.01)}
        for post in range(450):
            author, t = rng.choice(self.users), 1_700_000_000 + 5000 * post
            readers = rng.sample([j for j in self.users if (author, j) in self.true], 5)
            readers += [rng.choice(self.users)] * (post % 3 == 0)
            self.rows.append((f"p{post}", t, author, None))
            self.rows += [
                (f"p{post}.{k}", t + 300 * (k + 1), j, f"p{post}") for k, j in enumerate(readers)
            ]
        self.asked = rng.sample(self.users, 60)

    def table(self, followers):
        return pd.DataFrame(
            sorted(e for e in self.true if e[1] in followers), columns=["src", "dst"]
        )
