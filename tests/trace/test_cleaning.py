from collections import Counter

import pytest
import reference
from helpers import frame

import cem_spark


def episodes_of(trace):
    found = {}
    for row in trace.episodes.collect():
        found.setdefault(row.episode, {})[row.uid] = row.before
    return found


@pytest.mark.parametrize("seed", range(4))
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


@pytest.mark.connect
def test_long_chains_reach_their_root_and_cycles_are_dropped(spark):
    chain = [(f"c{i}", i, f"u{i}", f"c{i - 1}" if i else None) for i in range(20)]
    loops = [("a", 1, "x", "b"), ("b", 2, "y", "a"), ("s", 3, "z", "s"), ("tail", 4, "w", "a")]
    trace = cem_spark.prepare(frame(spark, chain + loops))
    assert episodes_of(trace) == {"c0": {f"u{i}": i for i in range(20)}}
    assert trace.statistics["dropped"]["repost_cycle"] == 4


def test_the_author_is_first_whatever_the_clocks_say_and_ties_are_unordered(spark):
    rows = [("p", 9, "a", None), ("1", 5, "b", "p"), ("2", 9, "c", "p"), ("3", 9, "d", "p")]
    trace = cem_spark.prepare(frame(spark, rows))
    assert episodes_of(trace) == {"p": {"a": 0, "b": 1, "c": 2, "d": 2}}
    assert trace.statistics["reposts_before_original"] == 1


def test_a_repost_in_the_window_keeps_its_earlier_original(spark):
    rows = [("p", 0, "a", None), ("q", 1, "a", None), ("early", 5, "b", "p")]
    rows += [("in", 10, "c", "early"), ("late", 20, "d", "p")]
    trace = cem_spark.prepare(frame(spark, rows), since="10", until="1970-01-01T00:00:20Z")
    assert episodes_of(trace) == {"p": {"a": 0, "c": 1}}
    assert trace.statistics["dropped"]["outside_window"] == 3


def test_first_sharers_become_authors_only_on_request(spark):
    rows = [("1", 5, "b", "url"), ("2", 3, "a", "url"), ("2", 3, "a", "tag"), ("3", 4, "c", "tag")]
    with pytest.raises(cem_spark.InputError, match="--first-sharer"):
        cem_spark.infer(frame(spark, rows))
    trace = cem_spark.prepare(frame(spark, rows), first_sharer=True)
    assert episodes_of(trace) == {"url": {"a": 0, "b": 1}, "tag": {"a": 0, "c": 1}}
