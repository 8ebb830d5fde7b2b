"""What changed since the previous run, for the terminal and the page."""

from typing import Any

from cem_spark.report.tables import Table

NO_UNFOLLOW = (
    "An edge that went is not an unfollow, and one that came is not a new follow. The trace shows "
    "neither: only the evidence changed, or the fit."
)
REASONS = {
    "new_reposts": "the follower has reposts that the previous run did not",
    "left_window": "reposts that the previous run used are no longer in the trace",
    "fit": "only the fit changed, and not the follower's reposts",
    "known_list": "the follower's edges are given by a known list",
    "unknown": "the previous result does not say which reposts it used",
}


def sizes_table(summary: dict[str, Any]) -> Table:
    before = summary["previous"]
    rows = [
        [name.capitalize(), f"{before[name]:,}", f"{summary[name]:,}", f"{change:+.1%}"]
        for name, change in before["change"].items()
    ]
    times = ["Latest time", before["last_time"], summary["last_time"], ""]
    return Table([["", "Previous run", "This run", "Change"], *rows, times])


def reasons_table(previous: dict[str, Any]) -> Table:
    came, went = previous["came"], previous["went"]
    rows = [
        [reason, f"{came.get(reason, 0):,}", f"{went.get(reason, 0):,}", meaning]
        for reason, meaning in REASONS.items()
        if reason in came or reason in went
    ]
    if excluded := previous["excluded_edges"]:
        rows.append(["excluded", "0", f"{excluded:,}", "of excluded users, and so not listed"])
    total = ["all", f"{sum(came.values()):,}", f"{sum(went.values()) + excluded:,}", ""]
    return Table([["Edges", "Came", "Went", "Why"], *rows, total])
