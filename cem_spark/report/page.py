"""The report: one HTML file, with no script and nothing to fetch."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from typing import Any

from matplotlib.figure import Figure

from cem_spark.report import charts, drawings, tables, trust
from cem_spark.report.canvas import label, saved, styled

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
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
    style = files(__package__).joinpath("page.css").read_text()
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>cem-spark report</title><style>{style}</style></head>\n"
        f"<body>{body}</body></html>\n"
    )


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _heading(title: str, text: str) -> str:
    return f"<h2>{escape(title)}</h2>{_text(text)}"


def _table(table: tables.Table, kind: str = "") -> str:
    rows = "".join(
        "<tr>"
        + "".join(f"<{tag}>{escape(tables.printable(c)[:300])}</{tag}>" for c in row)
        + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(table.rows), table.rows, strict=False)
    )
    return f'<div class="scroll"><table class="{kind}">{rows}</table></div>' + "".join(
        map(_text, table.notes)
    )


def _image(figure: Figure, description: str) -> str:
    data = b64encode(saved(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _sections(summary: dict[str, Any]) -> Iterator[str]:
    methods = summary["methods"]
    first = next(iter(methods.values()))
    yield "<h1>Who follows whom</h1>"
    yield _text(
        "Inferred from {reposts:,} reposts of {episodes:,} posts by {users:,} users.".format_map(
            summary
        )
    )
    yield _text("Each inferred edge is a guess about real people, not a record of a follow.")
    yield from (
        _text(warning, "warning")
        for warning in dict.fromkeys(w for e in methods.values() for w in e["fit"]["warnings"])
    )
    if "known" in methods:
        fit = methods["known"]["fit"]
        yield _heading("How far to trust it", " ".join(trust.sentences(fit)))
        yield _table(trust.threshold_table(fit["estimate"]))

    yield _heading(
        "The graphs" if len(methods) > 1 else "The graph",
        "An episode is a post with its reposts. It is feasible when every reposter follows someone "
        "who had the post earlier. Out-degree counts a user's followers, in-degree their "
        "followees.",
    )
    yield _table(tables.method_table(methods))
    yield _text("; ".join(f"{name}: {ABOUT[name]}" for name in methods) + ".")
    if "holdout" in first:
        yield _text(
            "Held out: each method is fitted again without the latest fifth of the episodes, then "
            "asked to explain their reposts. More reposts with fewer edges is better."
        )
    if "accuracy" in first["evaluation"]:
        yield _heading(
            "Against the true graph",
            "Left: a dot is a method's graph, and its line is what plain cuts on its score would "
            "give, without repair. Right: on the dashed line, probabilities mean what they say.",
        )
        yield _image(charts.accuracy(methods), "Precision against recall, and calibration")

    yield _heading("Degrees", "Both axes are logarithmic, so a power law would be a straight line.")
    yield _image(charts.degree_ccdfs(methods), "Complementary cumulative distributions of degree")
    yield _heading("Most followed users", "Each with their number of followers.")
    yield _table(tables.most_followed_table(methods))
    yield from _example(summary["example"], methods)
    yield from _fits(methods)

    yield _heading("The trace", tables.input_lines(summary) + ".")
    dropped = tables.dropped_table(summary)
    lost = _table(dropped, "words") if len(dropped.rows) > 1 else _text("No row was dropped.")
    yield f'<div class="tables">{_table(tables.trace_table(summary))}{lost}</div>'


def _example(example: dict[str, Any], methods: dict[str, Any]) -> Iterator[str]:
    users = example["users"]
    part = (
        f"The first {len(users)} of the {example['size']:,}"
        if len(users) < example["size"]
        else "The"
    )
    yield _heading(
        "One episode",
        f"{part} users of post {label(example['episode'], 80)}, in time order from the author (the "
        "square). An arrow is an edge that could have carried the post; a hollow user has none.",
    )
    yield _image(drawings.episode_under_methods(example, methods), "One episode under each method")
    yield _text(
        "Users: "
        + ", ".join(f"{i}\u00a0=\u00a0{label(u['uid'], 80)}" for i, u in enumerate(users, 1))
    )


def _fits(methods: dict[str, Any]) -> Iterator[str]:
    for name in ("cem", "timed" if "timed" in methods else "known"):
        if name not in methods:
            continue
        fit = methods[name]["fit"]
        ending = "Converged" if fit["converged"] else "Stopped without converging"
        yield _heading(
            f"How {name} was fitted",
            f"{ending} at pass {fit['iterations']}.",
        )
        yield _image(charts.convergence(fit), f"Convergence of {name}")
        if name == "cem":
            yield _text(
                "Q is the probability of an edge. "
                "Each dot stands for the pairs with about that M and σ; larger dots hold more."
            )
            yield _image(
                charts.posterior(fit, methods[name]["classes"]), "Q against M and against sigma"
            )
        else:
            yield _text("The delays that it learned, from seeing a post to reposting it.")
            yield _image(charts.delays(fit), "Learned delays")
