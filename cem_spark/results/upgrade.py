"""A stored summary in today's form. No other code knows what earlier releases wrote."""

from typing import Any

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
    window = {end: settings.get(end) or None for end in ("since", "until")}  # "" meant none
    return {
        **summary,
        "recorded": summary.get("recorded"),
        "profiles": profiles and {"from_file": True, **profiles},
        "settings": {**settings, "recorded": settings.get("recorded", False), **window},
    }
