"""How far a graph can be trusted, in plain words."""

from collections.abc import Iterator
from typing import Any

from cem_spark.analysis import chance
from cem_spark.report.tables import Table, share

ENOUGH_COVERAGE = 0.9
OF_ALL = "of all the follows that the reposting accounts really have in this data"
NO_MARK = (
    "Most follows leave no mark in a log of reposts, so most real ones are missing here. Only "
    "follow lists can find them."
)


def _about(figures: dict[str, Any], name: str) -> str:
    low, high = figures[f"{name}_interval"]
    return f"about {figures[name]:.0%} ({low:.0%} to {high:.0%})"


def estimate_of(fit: dict[str, Any]) -> dict[str, Any] | None:
    """The estimate of the other users' accuracy, unless the known users say nothing of them."""
    estimate = fit.get("estimate")
    return estimate if estimate and estimate["holds_for_others"] else None


def sentences(summary: dict[str, Any]) -> list[str]:
    known, estimate = summary["known"], estimate_of(summary)
    if estimate is None:
        return ["The known users are not typical, so the accuracy for the others is unknown."]
    lines = [
        f"Of the other users' edges, {_about(estimate, 'precision')} are real.",
        f"They include {_about(estimate, 'recall_all')} of all that those users follow in the "
        f"trace; F1 is about {estimate['f1_all']:.2f}.",
        f"The trace could show {_about(estimate, 'active_share')} of those follows, and "
        f"{_about(estimate, 'recall')} of these were found.",
        about_added(summary),
    ]
    if summary["repaired_edges"]:
        plain = estimate["without_repair"]
        lines.append(
            f"Without the repaired edges, {_about(plain, 'precision')} are real, and F1 is about "
            f"{plain['f1_all']:.2f}."
        )
    return [
        *lines,
        about_true_graph(estimate),
        f"This was cross-validated on {estimate['users']:,} known users; the ranges hold 9 times "
        "in 10.",
        f"{known['outside']:.0%} of the known users' reposts came from nobody they follow in the "
        "trace, and stay unexplained.",
    ]


def about_added(summary: dict[str, Any]) -> str:
    if summary["list_model"] is None:
        return "The lists did not help to find follows that left no mark, so none was added."
    added = summary["known"]["added_edges"]
    return f"{added:,} of the inferred follows left no mark in the trace, and rest on the lists."


def about_true_graph(estimate: dict[str, Any]) -> str:
    low, high = estimate["follows_interval"]
    text = (
        f"By the lists, the users who repost have about {estimate['follows']:,} follows in the "
        f"trace ({low:,} to {high:,})"
    )
    if estimate["reciprocity"] is None:
        return f"{text}. Too few known users follow each other to tell how many are returned."
    return f"{text}, and {_about(estimate, 'reciprocity')} of those among them are returned."


def verdict(entry: dict[str, Any]) -> list[str]:
    """What was measured, and of which follows, for a reader who knows none of our terms."""
    fit, accuracy = entry["fit"], entry["evaluation"].get("accuracy")
    known, estimate = fit.get("known"), estimate_of(fit)
    inferred = fit["edges"] - (known["edges"] if known else 0)
    given = NO_MARK
    if known:
        given = (
            f"Another {known['edges']:,} follows were given, in {known['users']:,} follow lists."
        )
    if accuracy is not None:
        checked = " that could be checked" if "only_whole_lists" in accuracy else ""
        return [
            f"Of the inferred follows{checked}, {accuracy['precision']:.0%} are real. They include "
            f"{accuracy['recall_in_trace']:.0%} {OF_ALL}.",
            f"That was measured against the true follows. Of the real follows that the reposts "
            f"could show, {accuracy['recall']:.0%} were found. {given}",
        ]
    if estimate is not None:
        return [
            f"Of the {inferred:,} inferred follows, {_about(estimate, 'precision')} are real. They "
            f"include {_about(estimate, 'recall_all')} {OF_ALL}.",
            f"That was measured on {estimate['users']:,} accounts whose follows are known, by "
            f"hiding those and inferring them again. {given}",
        ]
    return [
        "Take each inferred follow as a guess: nothing here measures how many are real, and on "
        "real data many are not.",
        given,
    ]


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
    if f1 := {
        name: m["accuracy"]["f1_in_trace"] for name, m in measured.items() if "accuracy" in m
    }:
        best, second = sorted(f1, key=lambda name: -f1[name])[:2]
        return (
            f"Against the true graph, {best} did best, with an F1 of {f1[best]:.3f} over all "
            f"follows. Next is {second}, with {f1[second]:.3f}."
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
    fit, measured = entry["fit"], entry["evaluation"]
    if "estimate" in fit:
        yield from sentences(fit)
    if "accuracy" in measured:
        yield (
            "Against the true graph, {precision:.0%} of the edges are real. They include "
            "{recall_in_trace:.0%} of all follows, and {recall:.0%} of those that the trace could "
            "show."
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
            "as --known. That finds follows which left no mark, and measures the accuracy."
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
            f"{r['recall_all']:.0%}",
            f"{r['f1_all']:.2f}",
            f"{r['recall']:.0%}",
        ]
        for r in estimate["by_threshold"]
    ]
    cut = estimate["threshold"]
    note = f"Estimates for the other users, without repair. This graph keeps q above {cut:g}."
    found = "Found, of all follows", "F1", "Found, of those it could show"
    return Table([["Keep q above", "Edges", "Real", *found], *rows], [note])
