import random
from collections import Counter

import pyarrow as pa
import pytest
import reference
from helpers import frame, pairs_of

import cem_spark
from cem_spark.spark import tuning
from cem_spark.trace import chains, nesting
from cem_spark.trace.ordering import Rules, in_episodes
from cem_spark.trace.post_ids import Suspects, examine_ids


def episodes_of(trace):
    found = {}
    for row in trace.episodes.collect():
        found.setdefault(row.episode, {})[row.uid] = row.before
    return found


@pytest.mark.parametrize("seed", range(2))
def test_cleaning_matches_the_reference_and_counts_every_row(spark, seed):
    rows = reference.dirty_rows(seed)
    trace = cem_spark.prepare(frame(spark, rows, 3))
    episodes, dropped = reference.clean(rows)
    expected = {pid: {users[0][0]: 0} for pid, users in episodes.items()}
    for pid, user, sources in reference.reposts(rows):
        expected[pid][user] = len(sources)
    statistics = trace.statistics
    assert episodes_of(trace) == expected
    assert +Counter(statistics["dropped"]) == dropped
    assert statistics["rows"] == len(rows) == statistics["kept_rows"] + dropped.total()


def as_posts(rows):
    """What the cleaning kernel is given of rows that have unique pids and no chains."""
    posts = [
        {"episode": rid or pid, "repost": bool(rid), "pid": pid, "uid": uid, "t": t}
        for pid, t, uid, rid in rows
    ]
    return pa.Table.from_pylist([post | {"cyclic": False} for post in posts])


@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_matches_the_reference_in_any_order_and_loses_no_row(seed, monkeypatch):
    monkeypatch.setattr(nesting, "MOST_DROPPED_TOGETHER", 3)
    rng = random.Random(seed)
    rows = [(f"p{i}", rng.randrange(9), f"u{rng.randrange(6)}", None) for i in range(8)]
    for i in range(rng.randrange(60)):
        rows.append((f"r{i}", rng.randrange(9), f"u{rng.randrange(6)}", f"p{rng.randrange(10)}"))
    one, other = (
        nesting.nest(in_episodes(as_posts(order), Rules(), 0), nesting.nested_schema()).to_pylist()
        for order in (rows, rng.sample(rows, len(rows)))
    )
    assert one == other

    episodes, dropped = reference.clean(rows)
    expected = {pid: {users[0][0]: 0} for pid, users in episodes.items()}
    for pid, user, sources in reference.reposts(rows):
        expected[pid][user] = len(sources)
    kept = [group for group in one if group["reason"] is None]
    found = {own["episode"]: dict(zip(own["uid"], own["before"], strict=True)) for own in kept}
    assert found == expected
    assert Counter(own["reason"] for own in one for _ in own["pid"] if own["reason"]) == dropped
    assert sorted(pid for group in one for pid in group["pid"]) == sorted(row[0] for row in rows)
    assert all(group["rows"] <= 3 for group in one if group["reason"])


@pytest.mark.connect
@pytest.mark.parametrize("partitions", [1, 30])
def test_repeated_ids_and_chains_are_found_in_any_part(spark, partitions):
    rows = [(f"p{i}", i, "a", None) for i in range(50)]
    rows += [(f"r{i}", i, "b", f"p{i}") for i in range(50)]
    assert examine_ids(frame(spark, rows, 3), ["pid"], partitions) == Suspects(0, 0)
    rows += [(f"p{i}", 9, "c", None) for i in range(7)] + [("r9", 9, "c", None)]
    rows += [(f"s{i}", 9, "d", f"r{i}") for i in range(5)]
    assert examine_ids(frame(spark, rows, 3), ["pid"], partitions) == Suspects(8, 5)


@pytest.mark.system
def test_episodes_stay_whole_however_spark_cuts_the_files(spark, tmp_path):
    rows = reference.random_rows(3, users=30, posts=40, longest=14)
    expected = pairs_of(cem_spark.infer(frame(spark, rows), method="chain").edges)
    small = {"spark.sql.files.maxRecordsPerFile": "30", "spark.sql.files.maxPartitionBytes": "4000"}
    with tuning.filled_in(spark, small):
        found = cem_spark.infer(frame(spark, rows), method="chain", out=str(tmp_path / "out"))
    assert pairs_of(found.edges) == expected


@pytest.mark.connect
@pytest.mark.system
def test_long_chains_reach_their_root_and_cycles_are_dropped(spark):
    chain = [(f"c{i}", i, f"u{i}", f"c{i - 1}" if i else None) for i in range(20)]
    loops = [("a", 1, "x", "b"), ("b", 2, "y", "a"), ("s", 3, "z", "s"), ("tail", 4, "w", "a")]
    trace = cem_spark.prepare(frame(spark, chain + loops))
    assert episodes_of(trace) == {"c0": {f"u{i}": i for i in range(20)}}
    assert trace.statistics["dropped"]["repost_cycle"] == 4


def test_halving_chains_does_not_square_sparks_estimate_of_their_size(spark):
    """A long chain would make it a number of millions of digits, and stall the planner."""
    rows = (
        frame(spark, [("a", 1, "x", "b")]).selectExpr("*", "string(null) as via").localCheckpoint()
    )
    for _ in range(3):
        rows = chains._halved(rows).localCheckpoint()
    size = rows._jdf.queryExecution().optimizedPlan().stats().sizeInBytes()
    assert len(str(size)) < 30


def test_the_author_is_first_whatever_the_clocks_say_and_ties_are_unordered(spark):
    rows = [("p", 9, "a", None), ("1", 5, "b", "p"), ("2", 9, "c", "p"), ("3", 9, "d", "p")]
    trace = cem_spark.prepare(frame(spark, rows))
    assert episodes_of(trace) == {"p": {"a": 0, "b": 1, "c": 2, "d": 2}}
    assert trace.statistics["reposts_before_original"] == 1


@pytest.mark.system
def test_a_repost_in_the_window_keeps_its_earlier_original(spark):
    rows = [("p", 0, "a", None), ("q", 1, "a", None), ("early", 5, "b", "p")]
    rows += [("in", 10, "c", "early"), ("late", 20, "d", "p")]
    trace = cem_spark.prepare(frame(spark, rows), since="10", until="1970-01-01T00:00:20Z")
    assert episodes_of(trace) == {"p": {"a": 0, "c": 1}}
    assert trace.statistics["dropped"]["outside_window"] == 3


@pytest.mark.system
def test_first_sharers_become_authors_only_on_request(spark):
    rows = [("1", 5, "b", "url"), ("2", 3, "a", "url"), ("2", 3, "a", "tag"), ("3", 4, "c", "tag")]
    with pytest.raises(cem_spark.InputError, match="--first-sharer"):
        cem_spark.infer(frame(spark, rows))
    trace = cem_spark.prepare(frame(spark, rows), first_sharer=True)
    assert episodes_of(trace) == {"url": {"a": 0, "b": 1}, "tag": {"a": 0, "c": 1}}
