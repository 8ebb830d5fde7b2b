"""Summaries of earlier releases, in today's form."""

import json

from helpers import ROOT

from cem_spark.results.upgrade import upgrade

FIRST = json.loads((ROOT / "tests/fixtures/result_v1/summary.json").read_text())


def test_the_first_release_keeps_all_it_stored_and_used_no_recorded_parents():
    settings = FIRST["settings"] | {"recorded": False, "lookback": None}
    added = {"recorded": None, "profiles": None, "window_end": FIRST["last_time"]}
    assert upgrade(FIRST) == FIRST | added | {"settings": settings}


def test_a_window_ended_at_its_until_unless_that_is_still_to_come():
    for until, end in ("2025-01-31", "2025-01-31T00:00:00Z"), ("2205-01-31", FIRST["last_time"]):
        assert upgrade(FIRST | {"settings": {"until": until}})["window_end"] == end


def test_an_empty_window_was_none_and_profiles_may_have_come_from_a_file():
    stored = FIRST | {"settings": {"since": "", "until": "5"}, "profiles": {"coverage": 1.0}}
    found = upgrade(stored)
    assert (found["settings"]["since"], found["settings"]["until"]) == (None, "5")
    assert found["profiles"] == {"coverage": 1.0, "from_file": True}
    assert upgrade(found) == found
