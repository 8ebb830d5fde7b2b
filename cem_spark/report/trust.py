"""How far a graph can be trusted, in plain words."""

from collections.abc import Iterator
from typing import Any

from cem_spark.analysis import chance
from cem_spark.report.tables import Table, share

ENOUGH_COVERAGE = 0.9


def _about(figures: dict[str, Any], name: str) -> str:
    low, high = figures[f"{name}_interval"]
    return f"about {figures[name]:.0%} ({low:.0%} to {high:.0%})"


def estimate_of(fit: dict[str, Any]) -> dict[str, Any] | None:
    """The estimate of the other users' accuracy, unless the known users say nothing of them."""
    estimate = fit.get("estimate")
    return estimate if estimate and estimate.get("holds_for_others", True) else None


def sentences(summary: dict[str, Any]) -> list[str]:
    known, estimate = summary["known"], estimate_of(summary)
    if estimate is None:
        return ["The known users are not typical, so the accuracy for the others is unknown."]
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


def verdict(entry: dict[str, Any]) -> str:
    accuracy = entry["evaluation"].get("accuracy") or estimate_of(entry["fit"])
    if accuracy is None:
        return (
            "Take each edge as a guess: nothing here measures how many are real, and on real "
            "traces many are not."
        )
    precision = accuracy["precision"]
    if precision >= 0.7:
        return f"Most edges are real, about {precision:.0%} of them, though any one may be wrong."
    lead = (
        "Trust the broad picture, not single edges" if precision >= 0.4 else "Most edges are wrong"
    )
    return f"{lead}: about {precision:.0%} of them are real."


def against_chance(found: dict[str, Any]) -> str:
    if found["verdict"] == chance.TOO_FEW:
        return (
            "Too few users repost repeatedly, or they are too alike, to test this against chance."
        )
    lift = f"{found['lift']:.2f} times as often as in a shuffled copy of the trace"
    if found["verdict"] == chance.CHANCE:
        return f"These reposts look like chance. Users return to the same sources only {lift}."
    return (
        f"Users return to the same sources {lift}. So the reposts are not chance, though shared "
        "taste could cause that as well as follows."
    )


def looks_like_chance(summary: dict[str, Any]) -> bool:
    return bool(summary["chance"]["verdict"] == chance.CHANCE)


def best_method(methods: dict[str, Any]) -> str:
    """For a comparison, by the strongest evidence that it has."""
    measured = {name: entry["evaluation"] for name, entry in methods.items()}
    if f1 := {name: m["accuracy"]["f1"] for name, m in measured.items() if "accuracy" in m}:
        best, second = sorted(f1, key=lambda name: -f1[name])[:2]
        return (
            f"Against the true graph, {best} did best, with an F1 of {f1[best]:.3f}. Next is "
            f"{second}, with {f1[second]:.3f}."
        )
    unknown = "Without a true graph, the most accurate method is unknown."
    if held_out := {
        name: entry["holdout"] for name, entry in methods.items() if "holdout" in entry
    }:
        best = max(
            held_out, key=lambda n: (held_out[n]["explained_reposts"], -held_out[n]["edges"])
        )
        return (
            f"{unknown} Of the held-out reposts, {best} explained the most: "
            f"{share(held_out[best]['explained_reposts'])}, with {held_out[best]['edges']:,} edges."
        )
    return unknown


def figures(entry: dict[str, Any], overview: dict[str, Any] | None) -> Iterator[str]:
    """Three at most."""
    fit, measured = entry["fit"], entry["evaluation"]
    if estimate := estimate_of(fit):
        yield (
            f"Going by {estimate['users']:,} known lists, {_about(estimate, 'precision')} of the "
            f"other users' edges are real. They include {_about(estimate, 'recall')} of the real "
            "follows that the trace could show."
        )
    if "accuracy" in measured:
        yield (
            "Against the true graph, {precision:.0%} of the edges are real, and they include "
            "{recall:.0%} of the real follows that the trace could show."
        ).format_map(measured["accuracy"])
    repaired = f"; {fit['repaired_edges']:,} of its {fit['edges']:,} edges serve only that"
    explained = share(measured["explained_reposts"])
    repaired = repaired if fit["repaired_edges"] else ""
    yield f"The graph explains {explained} of the reposts{repaired}."
    if overview and overview["flow"] and not ("estimate" in fit and "accuracy" in measured):
        unsure, total = (sum(c[key] for c in overview["flow"]) for key in ("open", "reposts"))
        yield f"For {unsure / total:.0%} of those, more than one followee could be the source."


def remedies(fit: dict[str, Any]) -> Iterator[str]:
    if estimate_of(fit):
        yield f"More follow lists than these {fit['known']['users']:,}: they narrow the ranges."
    else:
        yield (
            "Follow lists: fetch those of the 200 users that cem-spark sample names, and pass them "
            "as --known. That also measures the accuracy."
        )
    coverage = (fit.get("profiles") or {}).get("coverage", 0)
    if coverage < ENOUGH_COVERAGE:
        yield (
            f"Profiles: {coverage:.0%} of the users have a follower count. Pass the others' as "
            "--profiles, with --method timed or --known."
        )
    yield (
        f"A longer trace: a user who reposts has {fit['reposts'] / fit['reposters']:.1f} reposts "
        "here on average, and each shows one followee at most."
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
