"""How far a graph can be trusted, in plain words."""

from collections.abc import Iterator
from typing import Any

from cem_spark.report.tables import Table, share


def _about(figures: dict[str, Any], name: str) -> str:
    low, high = figures[f"{name}_interval"]
    return f"about {figures[name]:.0%} ({low:.0%} to {high:.0%})"


def sentences(summary: dict[str, Any]) -> list[str]:
    known, estimate = summary["known"], summary["estimate"]
    lines = [
        f"Of the other users' edges, {_about(estimate, 'precision')} are real.",
        f"They include {_about(estimate, 'recall')} of the real follows that the trace could show; "
        f"F1 is about {estimate['f1']:.2f}.",
    ]
    if summary["repaired_edges"]:
        plain = estimate["without_repair"]
        lines.append(
            f"Without the repaired edges, {_about(plain, 'precision')} are real, and F1 is about "
            f"{plain['f1']:.2f}."
        )
    return [
        *lines,
        f"This was cross-validated on {estimate['users']:,} known users; the ranges hold 9 times "
        "in 10.",
        f"{known['outside']:.0%} of the known users' reposts came from nobody they follow in the "
        "trace, and stay unexplained.",
    ]


def verdict(entry: dict[str, Any], overview: dict[str, Any] | None) -> Iterator[str]:
    fit, figures = entry["fit"], entry["evaluation"]
    if "estimate" in fit:
        yield from sentences(fit)
    if "accuracy" in figures:
        yield (
            "Against the true graph, {precision:.0%} of the edges are real, and they include "
            "{recall:.0%} of the real follows that the trace could show."
        ).format_map(figures["accuracy"])
    elif "estimate" not in fit:
        yield (
            "Nothing here measures how many edges are real, and on real traces many are not: "
            "people also repost what they find by search or trends. To find out, fetch the follow "
            "lists of the users that cem-spark sample names, and pass them as --known."
        )
    yield f"The graph explains {share(figures['explained_reposts'])} of the reposts."
    if fit["repaired_edges"]:
        yield "{repaired_edges:,} of its {edges:,} edges are there only to that end.".format_map(
            fit
        )
    if overview and overview["flow"]:
        unsure, total = (sum(c[key] for c in overview["flow"]) for key in ("open", "reposts"))
        yield (
            f"For {unsure:,} of {total:,} reposts more than one followee could be the "
            "source, and only the likeliest is credited."
        )


def threshold_table(estimate: dict[str, Any]) -> Table:
    rows = [
        [
            f"{r['threshold']:g}",
            f"{r['edges']:,}",
            f"{r['precision']:.0%}",
            f"{r['recall']:.0%}",
            f"{r['f1']:.2f}",
        ]
        for r in estimate["by_threshold"]
    ]
    cut = estimate["threshold"]
    note = f"Estimates for the other users, without repair. This graph keeps q above {cut:g}."
    return Table([["Keep q above", "Edges", "Real", "Found", "F1"], *rows], [note])
