"""Summaries of earlier releases, in today's form."""

import json

from helpers import ROOT

from cem_spark.results.upgrade import upgrade

FIRST = json.loads((ROOT / "tests/fixtures/result_v1/summary.json").read_text())


def test_the_first_release_keeps_all_it_stored_and_used_no_recorded_parents():
    settings = FIRST["settings"] | {"recorded": False}
    assert upgrade(FIRST) == FIRST | {"recorded": None, "profiles": None, "settings": settings}


def test_an_empty_window_was_none_and_profiles_may_have_come_from_a_file():
    stored = FIRST | {"settings": {"since": "", "until": "5"}, "profiles": {"coverage": 1.0}}
    found = upgrade(stored)
    assert (found["settings"]["since"], found["settings"]["until"]) == (None, "5")
    assert found["profiles"] == {"coverage": 1.0, "from_file": True}
    assert upgrade(found) == found
