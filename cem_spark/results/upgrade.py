"""A stored summary in today's form. No other code knows what earlier releases wrote."""

from typing import Any

from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions

# The tables of a summary that lists none.
TABLES = {
    "compare": ["methods"],
    "evaluate": ["unexplained"],
    "explain": ["parents"],
    "simulate": ["trace.csv", "follows.csv"],
}


def upgrade(summary: dict[str, Any]) -> dict[str, Any]:
    """The summary with the keys that were added since, each at the value that held before."""
    kind = summary.get("kind")
    if kind in TABLES:
        return {"tables": TABLES[kind], **summary}
    if kind != "infer" or not isinstance(summary.get("settings"), dict):
        return summary
    settings, profiles = summary["settings"], summary.get("profiles")
    # An empty text meant none.
    window = {end: settings.get(end) or None for end in ("since", "until", "lookback")}
    if estimate := summary.get("estimate"):
        summary = {**summary, "estimate": {"holds_for_others": True, **estimate}}
    return {
        **summary,
        "window_end": summary.get("window_end") or _window_end(summary, window["until"]),
        "recorded": summary.get("recorded"),
        "profiles": profiles and {"from_file": True, **profiles},
        "settings": {**settings, "recorded": settings.get("recorded", False), **window},
    }


def _window_end(summary: dict[str, Any], until: str | None) -> str:
    """When the run was made is not stored, so today's date bounds its window."""
    spelling = {name: summary["settings"].get(name) for name in ("time_unit", "date_order")}
    now, end = Window().end(), Window.of(ReadOptions(until=until, **spelling)).end()
    return end if end < now else min(summary.get("last_time") or now, now)
