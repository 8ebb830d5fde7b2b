"""The report: one HTML file, with nothing to fetch, that reads as well without its script.

Its text is in `templates/`. Jinja escapes every value, so users' text stays text.
"""

import hashlib
import json
from base64 import b64encode
from functools import partial
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cem_spark.report import (
    account_map,
    answers,
    changes,
    charts,
    drawings,
    spreaders,
    tables,
    trust,
)
from cem_spark.report.canvas import saved, styled

LONGEST_TEXT = 300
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
    methods, found = summary["methods"], summary["overview"]
    warnings = dict.fromkeys(w for entry in methods.values() for w in entry["fit"]["warnings"])
    style, script = _own_code("page.css"), _own_code("page.js")
    page = _environment().get_template("page.html")
    with styled():
        return page.render(
            summary=summary,
            methods=methods,
            plotted=methods | ({"truth": summary["truth"]} if summary["truth"] else {}),
            found=found,
            shown=found["method"],
            warnings=warnings,
            style=style,
            script=script,
            script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )


def _own_code(name: str) -> Markup:
    """The only text that is not escaped."""
    return Markup((files(__package__) / "templates" / name).read_text("utf-8"))


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("cem_spark.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.globals.update(
        about=ABOUT,
        account_map=account_map,
        answers=answers,
        changes=changes,
        charts=charts,
        drawings=drawings,
        spreaders=spreaders,
        tables=tables,
        trust=trust,
    )
    environment.filters.update(
        as_json=partial(json.dumps, separators=(",", ":"), ensure_ascii=False),
        base64_svg=lambda figure: b64encode(saved(figure, "svg")).decode(),
        label=tables.label,
        legible=lambda text: tables.printable(text)[:LONGEST_TEXT],
        printable=tables.printable,
        number="{:,}".format,
        percent="{:.0%}".format,
    )
    return environment
