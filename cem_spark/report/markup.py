"""The page's elements. All text is escaped here."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from cem_spark.report.canvas import saved
from cem_spark.report.tables import Table, printable


def safe(text: str) -> str:
    return escape(printable(text)[:300])


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def bullets(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def heading(title: str, text: str) -> str:
    return f"<h2>{escape(title)}</h2>{paragraph(text)}"


def table(content: Table, kind: str = "", styles: dict[tuple[int, int], str] | None = None) -> str:
    """`styles` has CSS of our own for some cells, by row and column."""

    def line(i: int, tag: str) -> str:
        own = (styles or {}).get
        cells = (
            f'<{tag} style="{own((i, k), "")}">{safe(cell)}</{tag}>'.replace(' style=""', "", 1)
            for k, cell in enumerate(content.rows[i])
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(i, "td") for i in range(1, len(content.rows)))
    return (
        f'<div class="scroll"><table class="{kind}"><thead>{line(0, "th")}</thead>'
        f"<tbody>{body}</tbody></table></div>" + "".join(map(paragraph, content.notes))
    )


def image(figure: Figure, description: str) -> str:
    data = b64encode(saved(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
