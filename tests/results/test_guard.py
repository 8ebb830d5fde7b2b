"""Feeds that end early, and feeds that only rest."""

import pytest
from helpers import frame

import cem_spark
from cem_spark.errors import StrictError
from cem_spark.reading.times import iso
from cem_spark.runs.guard import Guard

HOUR, DAY, START = 3600, 86_400, 1_700_006_400
END, IN_2099 = START + 30 * DAY, 4_071_000_000


def feed(days=30, hours=range(24)):
    times = [START + day * DAY + hour * HOUR for day in range(days) for hour in hours]
    return [row for t in times for row in post(t)]


def post(t, reposted=None):
    reposts = [(f"p{t}.{k}", (reposted or t) + k, f"u{k}", f"p{t}") for k in (1, 2)]
    return [(f"p{t}", t, "author", None), *reposts]


CASES = {
    "whole": (feed(), None),
    "lacks its last day": (feed(29), "26 h before its window"),
    "rests each night": (feed(hours=range(6)), None),
    "rests each night, and lacks its last day": (feed(29, range(12)), "before its window"),
    "has a post of 2099": (feed(24) + post(IN_2099, START), "6 days before its window"),
    "has stray reposts at its end": (feed(24) + post(END - 9), "6 days before its window"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.system
def test_a_window_of_30_days(spark, case):
    rows, cause = CASES[case]
    trace = cem_spark.prepare(frame(spark, rows), since=str(START), until=str(END)).prepared
    guard = Guard(1, None)
    guard.check_trace(trace)
    assert [cause in warning for warning in guard.warnings] == [True] * bool(cause)


def test_without_a_window_a_post_of_2099_neither_hides_an_end_nor_makes_one(spark):
    trace = cem_spark.prepare(frame(spark, feed(24) + post(IN_2099))).prepared
    previous = {"reposts": trace.counts.reposts, "users": 3, "last_time": iso(END * 10**9)}
    with pytest.raises(StrictError, match="6 days before the previous one did"):
        Guard(0.5, previous).check_trace(trace)
    guard = Guard(0.5, previous | {"last_time": iso(IN_2099 * 10**9)})
    guard.check_trace(trace)
    assert guard.busy_until < iso((START + 24 * DAY) * 10**9)
    Guard(0.5, previous | {"busy_until": guard.busy_until}).check_trace(trace)
