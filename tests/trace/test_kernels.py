"""Shards, pairs, pruning and links against the reference, on many seeds and without Spark."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import ids_by_number, local_shards, output, with_ids

from cem_spark.arrays import stable_hash
from cem_spark.methods.cem import constraints, pairs
from cem_spark.methods.cem.shortcuts import NOT_DOMINATED, Shortcuts
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.links import links_of
from cem_spark.spark import frames
from cem_spark.trace import tie_break

SEEDS = range(40)


def trace_for(seed):
    return reference.random_rows(seed, users=4 + seed, posts=10 + seed, longest=4 + seed % 17)


def pruned(shards, tag):
    tables = [
        table
        for own in shards
        for table in constraints.prune_shard(tie_break.rank, Shortcuts(on=True), own)
    ]
    return output(tables, tag).to_pylist()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("latest", [None, 2])
def test_pair_counts(seed, latest, monkeypatch):
    monkeypatch.setattr(pairs, "CANDIDATES_AT_ONCE", 30)
    monkeypatch.setattr(constraints, "CANDIDATES_AT_ONCE", 30)
    rows = trace_for(seed)
    expected = reference.pair_counts(rows, latest)
    tables = [
        t
        for s in local_shards(rows, CandidateFilter(latest=latest), 3)
        for t in pairs.active_pairs(s)
    ]
    listed = [((r["src"], r["dst"]), r["m"]) for r in with_ids(rows, tables)]
    assert sorted(listed) == sorted(expected.items())
    counted = Counter()
    for row in pruned(local_shards(rows, replace(NOT_DOMINATED, latest=latest), 3), "pair_counts"):
        counted[row["m"]] += row["pairs"]
    assert +counted == Counter(expected.values())


@pytest.mark.parametrize("seed", SEEDS)
def test_pruning_and_blocks(seed):
    rows = trace_for(seed)
    expected = reference.pruned_constraints(rows)
    shards, listed = local_shards(rows, CandidateFilter(), 2), {}
    for entry in with_ids(rows, [t for s in shards for t in pairs.constraint_entries(s)]):
        listed.setdefault((entry["dst"], entry["block"], entry["constraint"]), set()).add(
            entry["src"]
        )
    assert Counter((key[0], frozenset(own)) for key, own in listed.items()) == Counter(expected)
    assert len({key[:2] for key in listed}) == reference.block_count(rows)
    (size,) = pruned(local_shards(rows, NOT_DOMINATED), "size")
    assert size["constraints_after_pruning"] == len(expected)
    assert size["blocks"] == reference.block_count(rows)


@pytest.mark.parametrize("seed", SEEDS)
def test_links(seed):
    rows, rng = trace_for(seed), random.Random(seed)
    users = {"absent": -1} | {uid: number for number, uid in enumerate(ids_by_number(rows))}
    density = rng.choice([0.05, 0.9])  # one for each way that the kernel walks
    edges = [(i, j) for i in users for j in users if i != j and rng.random() < density]
    table = pa.table({"src": [users[i] for i, _ in edges], "dst": [users[j] for _, j in edges]})
    found = Counter(
        edges[e]
        for shard in local_shards(rows, CandidateFilter(), 3)
        for e in links_of(shard, table).edge
    )
    counts = reference.pair_counts(rows)
    assert found == Counter({edge: counts[edge] for edge in edges})


def test_a_viral_post_costs_linear_work():
    size = 4000
    rows = [("p", 0, "a", None), *((f"r{i}", i, f"u{i}", "p") for i in range(1, size))]
    rows += [("x", size, "regular", "p"), ("q", 0, "b", None), ("y", 1, "regular", "q")]
    (shard,) = local_shards(rows, NOT_DOMINATED)
    assert (shard.reposts.high - shard.reposts.low).sum() < 40
    assert pruned([shard], "size")[0]["active_pairs"] == size * (size + 1) // 2 + 1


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
