"""Shards, pairs, pruning and links against the reference, on many seeds and without Spark."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import local_shards, pruned

from cem_spark.arrays import stable_hash
from cem_spark.methods.cem import pairs
from cem_spark.spark import frames
from cem_spark.trace.links import links_of
from cem_spark.trace.views import CHOOSABLE, Sources, View

SEEDS = range(40)


def trace_for(seed):
    return reference.random_rows(seed, users=4 + seed, posts=10 + seed, longest=4 + seed % 17)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("latest", [None, 2])
def test_pair_counts(seed, latest, monkeypatch):
    monkeypatch.setattr(pairs, "CANDIDATES_AT_ONCE", 30)
    rows = trace_for(seed)
    expected = reference.pair_counts(rows, latest)
    tables = [t for s in local_shards(rows, View(latest=latest), 3) for t in pairs.active_pairs(s)]
    listed = [((r["src"], r["dst"]), r["m"]) for table in tables for r in table.to_pylist()]
    assert sorted(listed) == sorted(expected.items())
    counted = Counter()
    for shard in local_shards(rows, View(Sources.CHOOSABLE, latest=latest), 3):
        counted.update(dict(enumerate(pruned(shard).pairs_by_m)))
    assert +counted == Counter(expected.values())


@pytest.mark.parametrize("seed", SEEDS)
def test_pruning_and_blocks(seed):
    rows = trace_for(seed)
    expected = reference.pruned_constraints(rows)
    tables = [t for s in local_shards(rows, View(), 2) for t in pairs.named_constraints(s)]
    listed = [row for table in tables for row in table.to_pylist()]
    assert Counter((r["dst"], frozenset(r["sources"])) for r in listed) == Counter(expected)
    assert len({(r["dst"], r["block"]) for r in listed}) == reference.block_count(rows)
    (thin,) = local_shards(rows, CHOOSABLE)
    block_of = pruned(thin).block_of
    assert (block_of >= 0).sum() == len(expected)
    assert block_of.max() + 1 == reference.block_count(rows)


@pytest.mark.parametrize("seed", SEEDS)
def test_links(seed):
    rows, rng = trace_for(seed), random.Random(seed)
    users = sorted({row[2] for row in rows} | {"absent"})
    density = rng.choice([0.05, 0.9])  # one for each way that the kernel walks
    edges = [(i, j) for i in users for j in users if i != j and rng.random() < density]
    table = pa.table(list(zip(*edges, strict=True)), names=["src", "dst"])
    found = Counter(
        edges[e] for shard in local_shards(rows, View(), 3) for e in links_of(shard, table).edge
    )
    counts = reference.pair_counts(rows)
    assert found == Counter({edge: counts[edge] for edge in edges})


def test_a_viral_post_costs_linear_work():
    size = 4000
    rows = [("p", 0, "a", None), *((f"r{i}", i, f"u{i}", "p") for i in range(1, size))]
    rows += [("x", size, "regular", "p"), ("q", 0, "b", None), ("y", 1, "regular", "q")]
    (shard,) = local_shards(rows, CHOOSABLE)
    assert (shard.reposts.high - shard.reposts.low).sum() < 40
    assert pruned(shard).pairs_by_m.sum() == size * (size + 1) // 2 + 1


def test_the_hash_is_fnv_1a_mixed_and_ignores_slicing():
    def plain(text):
        h = 0xCBF29CE484222325
        for byte in text.encode():
            h = (h ^ byte) * 0x100000001B3 % 2**64
        h = (h ^ h >> 32) * 0x9E3779B97F4A7C15 % 2**64
        return (h ^ h >> 29) >> 1

    texts = ["skipped", "", "007", "7", "微博"]
    assert np.array_equal(stable_hash(pa.array(texts)[1:]), [plain(t) for t in texts[1:]])


@pytest.mark.connect
@pytest.mark.parametrize("count", [2, 7])
def test_each_shard_is_whole_in_a_partition_and_few_share_one(spark, count):
    rows = spark.range(0, 500, 1, 3).selectExpr(f"int(id % {count}) as shard")
    placed = frames.partition_by_id(rows, "shard", count).selectExpr(
        "shard", "spark_partition_id()"
    )
    found = set(map(tuple, placed.collect()))
    assert sorted(shard for shard, _ in found) == list(range(count))
    assert len({partition for _, partition in found}) >= (count if spark.version >= "4.1" else 2)
