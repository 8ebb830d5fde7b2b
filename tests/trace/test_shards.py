"""What a shard receives, and how that grows with the number of shards."""

from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc
import pytest
import reference
from helpers import local_prefixes, local_shards

from cem_spark.methods.cem.pairs import active_pairs
from cem_spark.trace import plan, shard
from cem_spark.trace.views import View

ROWS = reference.random_rows(3, users=40, posts=200, longest=25, strangers=0.1)


def sent(prefixes, column):
    return sum(len(pc.list_flatten(own[column])) for own in prefixes)


@pytest.mark.parametrize("shards", [1, 3, 30])
def test_every_pair_is_counted_whichever_way_its_users_came(shards):
    model, found = reference.Model(ROWS), Counter()
    for own in local_shards(ROWS, View(), shards, chunks=3):
        assert set(range(len(own.users))) == {*own.member, *own.reposts.follower}
        for pair in pa.concat_tables(active_pairs(own)).to_pylist():
            found[pair["src"], pair["dst"]] += pair["m"]
    assert found == dict(zip(model.pairs, model.m, strict=True))


@pytest.mark.parametrize("shards", [2, 8, 48])
def test_copies_are_bounded_by_the_shards_and_by_the_pairs(shards):
    prefixes, episodes = local_prefixes(ROWS, View(), shards, 6), reference.clean(ROWS)[0]
    rows, users = sum(map(len, episodes.values())), {u for e in episodes.values() for u, _ in e}
    assert sent(prefixes, "members") <= min(shards * rows, reference.Model(ROWS).m.sum())
    assert sent(prefixes, "users") <= 1.1 * shards * len(users)


def test_users_whose_hashes_collide_are_ranked_by_name(monkeypatch):
    monkeypatch.setattr(shard, "stable_hash", lambda texts: pc.utf8_length(texts).to_numpy())
    users = pa.table({"uid": ["bb", "c", "aa", "zz", "b"], "drawn": [0, 0, 0, 300, 0]})
    assert shard._ranked(users)["uid"].to_pylist() == ["zz", "b", "c", "aa", "bb"]


def test_shards_grow_in_size_before_they_grow_in_number():
    counts = [plan.shard_count(2, millions * 1e6) for millions in (1, 5, 10, 50, 100)]
    assert counts == [2, 4, 8, 8, 16]


def test_cores_get_a_shard_each_only_while_it_is_worth_its_copies():
    assert plan.cores_for_pruning(2, 10**8, 10**10) == 2
    assert plan.cores_for_pruning(64, 10**5, 10**6) == plan.FEW_CORES
    assert plan.cores_for_pruning(64, 6 * 10**6, 10**7) == 20
    assert plan.cores_for_pruning(64, 10**5, 10**10) == 64
