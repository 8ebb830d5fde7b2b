"""The look that all figures share. No pyplot: its global state belongs to the caller."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# After Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {
    "cem": "#0060a0",
    "timed": "#d55e00",
    "star": "#56b4e9",
    "chain": "#009e73",
    "saito": "#cc79a7",
    "newman": "#666666",
    "known": "#e69f00",
    "truth": "#000000",
}
ALARM = "#c1121f"
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cem-spark",
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # ids come in any script
        yield


def panels(
    columns: int, height: float = 3.4, rows: int = 1, width: float = 10
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def saved(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
    figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()
