"""What a shard receives, and how that grows with the number of shards."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import reference
from helpers import TIMED, frame, ids_by_number, local_prefixes, local_shards, totals_of, with_ids

import cem_spark
from cem_spark.methods.cem.pairs import active_pairs
from cem_spark.shards import plan
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.spark.capacity import Capacity
from cem_spark.spark.workspace import Workspace
from cem_spark.trace import tie_break, users
from cem_spark.trace.partitioning import partition_count, useful_cores

ROWS = reference.random_rows(3, users=40, posts=200, longest=25, strangers=0.1)


def sent(prefixes, column):
    return sum(len(pc.list_flatten(own[column])) for own in prefixes)


@pytest.mark.parametrize("shards", [1, 3, 30])
@pytest.mark.system
def test_every_pair_is_counted_and_every_user_has_their_totals(shards):
    model, found, ids, totals = (
        reference.Model(ROWS),
        Counter(),
        ids_by_number(ROWS),
        totals_of(ROWS),
    )
    for own in local_shards(ROWS, CandidateFilter(), shards, 3, TIMED):
        for user in {*own.member, *own.reposts.follower}:
            assert all(own.totals[name][user] == totals[name][ids[user]] for name in totals)
        for pair in with_ids(ROWS, active_pairs(own)):
            found[pair["src"], pair["dst"]] += pair["m"]
    assert found == dict(zip(model.pairs, model.m, strict=True))


@pytest.mark.parametrize("shards", [2, 8, 48])
@pytest.mark.system
def test_copies_are_bounded_by_the_shards_and_by_the_pairs(shards):
    prefixes = local_prefixes(ROWS, CandidateFilter(), shards, 6)
    assert sent(prefixes, "members") <= min(shards * len(ROWS), reference.Model(ROWS).m.sum())
    authors_only = local_prefixes(ROWS, CandidateFilter(latest=0), shards, 6)
    assert sent(authors_only, "members") == sent(authors_only, "episode")


@pytest.mark.connect
@pytest.mark.parametrize("parts", [1, 5])
@pytest.mark.system
def test_users_are_numbered_densely_in_the_order_of_the_tie_break(spark, parts):
    kept, totals = cem_spark.prepare(frame(spark, ROWS)).prepared.kept, totals_of(ROWS)
    found = sorted(
        users.number_users(kept, parts, Workspace()).table.collect(), key=lambda u: u.user
    )
    assert [(row.user, row.uid) for row in found] == list(enumerate(ids_by_number(ROWS)))
    assert all(row[name] == totals[name][row.uid] for row in found for name in totals)


def test_users_whose_hashes_collide_are_ranked_by_name(monkeypatch):
    monkeypatch.setattr(
        users, "stable_hash", lambda texts: pc.utf8_length(texts).to_numpy().astype(int)
    )
    rows = {"uid": ["bb", "c", "aa", "b"], "row": range(4), "size": [1] * 4, "wrote": [False] * 4}
    packed = users._APPEARANCES.packed(pa.table(rows), np.zeros(4, int))
    (ranked,) = users._ranked(1, tie_break.standing, iter(packed.to_batches()))
    assert ranked["uid"].to_pylist() == ["b", "c", "aa", "bb"]


def test_too_many_users_are_refused(spark, monkeypatch):
    monkeypatch.setattr(users, "MOST_USERS", 2)
    with pytest.raises(cem_spark.InputError, match="3 users, and the limit is 2"):
        cem_spark.prepare(frame(spark, reference.PAPER))


def test_shards_grow_in_size_before_they_grow_in_number():
    counts = [plan.shard_count(2, millions * 1e6) for millions in (1, 5, 10, 50, 100)]
    assert counts == [2, 4, 8, 8, 16]


def test_the_trace_decides_how_many_of_the_cores_are_used():
    huge = Capacity(40_000, bounded=True)
    assert [useful_cores(huge, rows) for rows in (10**4, 5 * 10**6, 10**8)] == [8, 70, 316]
    assert partition_count(huge, 10**8) == 632
    assert useful_cores(huge, 10**4, work=12 * 10**9) == 100
    assert useful_cores(Capacity(2, bounded=True), 10**8, work=10**12) == 2


def test_the_work_limit_grows_with_the_rows_and_no_cluster_switches_it_off():
    def limit(cores, rows):
        return plan.work_limit(Capacity(cores, bounded=True), rows)

    assert [limit(cores, 10**5) for cores in (1, 2, 20, 40_000)] == [5e9, 5e9, 5e10, 1.6e11]
    assert (limit(2, 10**8), limit(40_000, 10**8)) == (2e11, 7.9e11)
