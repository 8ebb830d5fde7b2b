"""The reasons in changes/, against a plain reference."""

import random
from collections import defaultdict

import pytest
import reference
from helpers import frame

import cem_spark
from cem_spark.analysis.changes import Earlier, changes_since, hashed_rows


def two_nights(seed):
    """Episodes straddle the window's start. Some rows come late, are deleted, or are repeats."""
    rng = random.Random(seed)
    rows = reference.random_rows(seed, users=90, posts=60, longest=5, strangers=0)
    rows = [(pid, t + rng.randrange(900) * bool(rid), uid, rid) for pid, t, uid, rid in rows]
    rows += [(f"{pid}again", t + 300, uid, rid) for pid, t, uid, rid in rows[:40] if rid]

    def night(since):
        in_window = (row for row in rows if not row[3] or since <= row[1] < since + 5000)
        return [row for row in in_window if rng.random() > 0.04]

    return night(0), night(600)


def evidence(rows):
    """By user, their reposts; and by pair, the two rows of each episode that order them."""
    time = {(post, uid): t for post, own in reference.clean(rows)[0].items() for uid, t in own}
    reposts, links = defaultdict(set), defaultdict(set)
    for post, uid, sources in reference.reposts(rows):
        reposts[uid].add((post, time[post, uid]))
        for source in sources:
            links[source, uid].add((post, time[post, source], time[post, uid]))
    return reposts, links


def plain_reasons(nights, old, new):
    (had, were), (has, are) = map(evidence, nights)
    lost = {edge for edge in old - new if were[edge] - are[edge]}
    gained = {edge for edge in new - old if are[edge] - were[edge]}
    for edge in old ^ new:
        dst = edge[1]
        if edge in lost:
            reason = "left_window"
        elif edge in gained or has[dst] - had[dst]:
            reason = "new_reposts"
        elif had[dst] - has[dst] or dst in {j for _, j in lost}:
            reason = "left_window"
        else:
            reason = "new_reposts" if dst in {j for _, j in gained} else "fit"
        yield *edge, "went" if edge in old else "came", reason


@pytest.mark.connect
@pytest.mark.system
def test_every_reason_is_the_references(spark):
    nights, rng = two_nights(0), random.Random(0)
    old, new = ({e for e in sorted(reference.pair_counts(n)) if rng.random() < 0.6} for n in nights)
    before, after = (cem_spark.prepare(frame(spark, rows)).prepared for rows in nights)
    graphs = [spark.createDataFrame(sorted(own), "src string, dst string") for own in (old, new)]
    expected = set(plain_reasons(nights, old, new))
    assert len({row[2:] for row in expected}) == 6

    def found(rows):
        earlier = Earlier(graphs[0], rows, before.counts.last_time + 1, is_same_trace=False)
        return set(map(tuple, changes_since(earlier, after, graphs[1], 600 * 10**9).collect()))

    assert found(hashed_rows(before)) == expected
    # Without the earlier rows, nothing proves that only the fit changed.
    assert {row[3] for row in found(None)} == {"left_window", "new_reposts", "unknown"}
