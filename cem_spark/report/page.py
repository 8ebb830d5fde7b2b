"""The report: one HTML file, with nothing to fetch, that reads as well without its script."""

import hashlib
from base64 import b64encode
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from cem_spark.report import answers, charts, drawings, tables, trust
from cem_spark.report.canvas import label, styled
from cem_spark.report.markup import bullets, heading, image, paragraph, table

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{}'"
ABOUT = {
    "cem": "Constrained-EM, a small graph that explains every repost",
    "timed": "a model that also weighs delays and popularity",
    "known": "timed, taught by some known follow lists",
    "star": "everyone follows the author",
    "chain": "everyone follows the previous reposter",
    "saito": "independent cascades (Saito et al.)",
    "newman": "repeated reposts of an author (Newman)",
}


def render(summary: dict[str, Any]) -> str:
    with styled():
        body = "\n".join(_sections(summary))
    own = files(__package__)
    style, script = (own.joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    policy = POLICY.format(b64encode(hashlib.sha256(script.encode()).digest()).decode())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>cem-spark report</title><style>{style}</style></head>\n"
        f"<body>{body}<script>{script}</script></body></html>\n"
    )


def _sections(summary: dict[str, Any]) -> Iterator[str]:
    methods = summary["methods"]
    first = next(iter(methods.values()))
    yield "<h1>Who follows whom</h1>"
    yield paragraph(
        "Inferred from {reposts:,} reposts of {episodes:,} posts by {users:,} users.".format_map(
            summary
        )
    )
    yield paragraph("Each inferred edge is a guess about real people, not a record of a follow.")
    yield from (
        paragraph(warning, "warning")
        for warning in dict.fromkeys(w for e in methods.values() for w in e["fit"]["warnings"])
    )
    found = summary.get("overview")
    shown = found["method"] if found else "known" if "known" in methods else next(iter(methods))
    if found and len(methods) > 1:
        yield paragraph(f"The map, the spreaders and the communities come from {shown}'s graph.")
    yield from answers.sections(found) if found else []
    yield "<h2>How far to trust it</h2>"
    yield paragraph(trust.verdict(methods[shown]), "verdict")
    yield bullets(trust.figures(methods[shown], found))
    if shown == "known":
        yield table(trust.threshold_table(methods[shown]["fit"]["estimate"]), "sortable")
    yield "<h3>What would make it better</h3>"
    yield bullets(trust.remedies(methods[shown]["fit"]))

    yield heading(
        "The graphs" if len(methods) > 1 else "The graph",
        "An episode is a post with its reposts. It is feasible when every reposter follows someone "
        "who had the post earlier. Out-degree counts a user's followers, in-degree their "
        "followees.",
    )
    yield table(tables.method_table(methods))
    yield paragraph("; ".join(f"{name}: {ABOUT[name]}" for name in methods) + ".")
    if "holdout" in first:
        yield paragraph(
            "Held out: each method is fitted again without the latest fifth of the episodes, then "
            "asked to explain their reposts. More reposts with fewer edges is better."
        )
    if "accuracy" in first["evaluation"]:
        yield heading(
            "Against the true graph",
            "Left: a dot is a method's graph, and its line is what plain cuts on its score would "
            "give, without repair. Right: on the dashed line, probabilities mean what they say.",
        )
        yield image(charts.accuracy(methods), "Precision against recall, and calibration")

    yield heading("Degrees", "Both axes are logarithmic, so a power law would be a straight line.")
    yield image(charts.degree_ccdfs(methods), "Complementary cumulative distributions of degree")
    yield heading("Most followed users", "Each with their number of followers.")
    yield table(tables.most_followed_table(methods))
    yield from _example(summary["example"], methods)
    yield from _fits(methods)

    yield heading("The trace", tables.input_lines(summary) + ".")
    dropped = tables.dropped_table(summary)
    lost = table(dropped, "words") if len(dropped.rows) > 1 else paragraph("No row was dropped.")
    yield f'<div class="tables">{table(tables.trace_table(summary))}{lost}</div>'


def _example(example: dict[str, Any], methods: dict[str, Any]) -> Iterator[str]:
    users = example["users"]
    part = (
        f"The first {len(users)} of the {example['size']:,}"
        if len(users) < example["size"]
        else "The"
    )
    yield heading(
        "One episode",
        f"{part} users of post {label(example['episode'], 80)}, in time order from the author (the "
        "square). An arrow is an edge that could have carried the post; a hollow user has none.",
    )
    yield image(drawings.episode_under_methods(example, methods), "One episode under each method")
    yield paragraph(
        "Users: "
        + ", ".join(f"{i}\u00a0=\u00a0{label(tables.shown(u), 80)}" for i, u in enumerate(users, 1))
    )


def _fits(methods: dict[str, Any]) -> Iterator[str]:
    for name in ("cem", "timed" if "timed" in methods else "known"):
        if name not in methods:
            continue
        fit = methods[name]["fit"]
        ending = "Converged" if fit["converged"] else "Stopped without converging"
        yield heading(
            f"How {name} was fitted",
            f"{ending} at pass {fit['iterations']}.",
        )
        yield image(charts.convergence(fit), f"Convergence of {name}")
        if name == "cem":
            yield paragraph(
                "Q is the probability of an edge. "
                "Each dot stands for the pairs with about that M and σ; larger dots hold more."
            )
            yield image(
                charts.posterior(fit, methods[name]["classes"]), "Q against M and against sigma"
            )
        else:
            yield paragraph("The delays that it learned, from seeing a post to reposting it.")
            yield image(charts.delays(fit), "Learned delays")
