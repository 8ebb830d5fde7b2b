"""The report's charts, each drawn from a few plain records."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from cem_spark.methods.cem.model import Parameters
from cem_spark.report.canvas import COLOURS, panels
from cem_spark.report.tables import duration

Records = list[dict[str, Any]]
CCDF_POINTS = 80
FEWEST_FOR_CALIBRATION = 20
AXES = ("recall_in_trace", "precision")
CONVERGENCE = {
    "cem": {
        "alpha": "α: use of edges",
        "beta": "β: use of non-edges",
        "rho": "ρ: share of edges",
        "change_in_q": "Change in Q",
    },
    "timed": {
        "edges_per_repost": "Edges in use, per repost",
        "outside": "Share of reposts from outside",
        "change": "Largest change",
    },
}
DELAY_MARKS = {
    1: "1 s",
    10: "10 s",
    60: "1 min",
    600: "10 min",
    3600: "1 h",
    21_600: "6 h",
    86_400: "1 day",
    604_800: "1 week",
    2_592_000: "30 days",
    31_536_000: "1 year",
}


def _column(records: Records, name: str) -> Any:
    return np.array([record[name] for record in records], float)


def _log_axis(axes: Any, which: str, pattern: str = "{:,.0f}") -> None:
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: pattern.format(value)))
    axis.set_minor_formatter(NullFormatter())


def convergence(fit: dict[str, Any]) -> Figure:
    history = fit["history"]
    titles = CONVERGENCE[fit["method"]]
    figure, axes = panels(len(titles), 2.6)
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        values = _column(history, name)
        if name.startswith("change"):
            values = np.maximum(values, 1e-6)
            _log_axis(panel, "y", "{:g}")
        panel.plot(_column(history, "pass"), values, "o-", color=COLOURS[fit["method"]], ms=3)
        panel.set(title=title, xlabel="pass")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if fit["method"] == "cem":
        epsilon = fit["settings"]["epsilon"]
        axes[-1].axhline(epsilon, color="#888", linestyle="--", label=f"ε = {epsilon:g}")
        axes[-1].legend(loc="lower left")
    return figure


def posterior(fit: dict[str, Any], classes: Records) -> Figure:
    figure, (by_m, by_sigma) = panels(2)
    m, sigma, q, pairs = (_column(classes, name) for name in ("m", "sigma", "q", "pairs"))
    size = 10 + 22 * np.log10(pairs)
    dots = by_m.scatter(m, q, size, sigma, vmin=0, vmax=1, cmap="viridis", alpha=0.8)
    figure.colorbar(dots, ax=by_m).ax.set_title("σ")
    every_m = np.geomspace(1, max(m.max(), 2), 40)
    unused = Parameters(fit["alpha"], fit["beta"], fit["rho"]).q(every_m, 0.0)
    by_m.plot(every_m, unused, color="#888", linestyle="--", label="pairs with σ = 0")
    by_m.legend(loc="center right")
    _log_axis(by_m, "x")
    by_m.set(xlabel="M: episodes where i precedes j", ylabel="Q", title="Q against M")
    dots = by_sigma.scatter(
        sigma, q, size, m, norm="log", vmin=1, vmax=max(m.max(), 10), cmap="plasma", alpha=0.8
    )
    scale = figure.colorbar(dots, ax=by_sigma, format="{x:,.0f}")
    scale.minorticks_off()
    scale.ax.set_title("M")
    by_sigma.set(
        xlabel="σ: how often j gets a post from i",
        ylabel="Q",
        title="Q against σ",
        xlim=(-0.04, 1.04),
    )
    return figure


def degree_ccdfs(methods: dict[str, Any]) -> Figure:
    figure, axes = panels(2)
    for panel, (side, what) in zip(axes, (("out", "followers"), ("in", "followees")), strict=True):
        widest = 10.0
        for name, entry in methods.items():
            points = entry["evaluation"][f"{side}_degree_ccdf"]
            degree, share = _column(points, "degree"), _column(points, "share")
            widest = max(widest, degree.max(initial=1))
            shown = np.unique(np.searchsorted(degree, np.geomspace(1, widest, CCDF_POINTS)))
            shown = np.unique(np.minimum(shown, len(degree) - 1))[: len(degree)]
            panel.plot(
                degree[shown], 100 * share[shown], ".-", ms=3, color=COLOURS[name], label=name
            )
        panel.set(xlim=(0.8, widest * 1.3), title=f"{side.capitalize()}-degree", xlabel=f"k {what}")
        panel.set_ylabel(f"users with k or more {what}")
        panel.set_ylim(50 / max(e["evaluation"]["users"] for e in methods.values()), 130)
        _log_axis(panel, "x")
        _log_axis(panel, "y", "{:g}%")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def accuracy(methods: dict[str, Any]) -> Figure:
    figure, (curve, calibration) = panels(2, 3.8)
    calibration.plot([0, 1], [0, 1], color="#aaa", linestyle="--")
    for name, entry in methods.items():
        graph, colour = entry["evaluation"]["accuracy"], COLOURS[name]
        ranked = graph.get("pairs", graph)
        # Steps, since no cut reaches a point between two scores.
        recall, precision = (_column(ranked["curve"], axis) for axis in AXES)
        curve.plot(recall, precision, color=colour, drawstyle="steps-pre")
        curve.plot(
            *(graph[axis] for axis in AXES), "o", color=colour, mec="white", ms=8, label=name
        )
        bins = [b for b in ranked["calibration"] if b["edges"] >= FEWEST_FOR_CALIBRATION]
        if name != "star":  # its score is a count
            calibration.plot(
                _column(bins, "score"), _column(bins, "right"), "o-", color=colour, ms=4
            )
    limits = {"xlim": (-0.02, 1.02), "ylim": (-0.02, 1.02)}
    curve.set(
        title="Precision and recall",
        xlabel="recall, of all follows",
        ylabel="precision",
        **limits,
    )
    calibration.set(
        title="Calibration", xlabel="stated probability", ylabel="share that is true", **limits
    )
    figure.legend(loc="outside right center")
    return figure


def delays(fit: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(1, 2.8)
    share = _column(fit["delays"], "share")
    used = np.flatnonzero(share > 0.001)
    bins = fit["delays"][used.min() : used.max() + 1]
    edges = np.append(_column(bins, "from_seconds"), bins[-1]["to_seconds"]).clip(0.5)
    axes.stairs(100 * _column(bins, "share"), edges, color=COLOURS["timed"], fill=True, alpha=0.8)
    delay_axis(axes, edges[0], edges[-1], "delay")
    axes.set_ylabel("% of reposts along edges")
    return figure


def spread_over_time(posts: Records) -> Figure:
    figure, (axes,) = panels(1, 3.2)
    for number, (post, colour) in enumerate(zip(posts, COLOURS.values(), strict=False), 1):
        seconds = np.maximum(post["seconds"], 1)
        reposts = np.maximum(np.ceil(np.linspace(0, post["size"], len(seconds))), 1)
        axes.plot(seconds, reposts, ".-", ms=3, color=colour, label=f"post {number}")
    every = np.maximum([post["seconds"] for post in posts], 1)
    delay_axis(axes, every.min() / 1.3, every.max() * 1.3, "time since the post")
    axes.set(ylabel="reposts so far", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(loc="outside right center")
    return figure


def delay_axis(axes: Any, low: float, high: float, title: str) -> None:
    """A logarithmic x axis of seconds."""
    axes.set_xscale("log")
    marks = {at: text for at, text in DELAY_MARKS.items() if low <= at <= high}
    if len(marks) < 2:
        marks = {at: duration(round(at)) for at in np.geomspace(low, high, 3)}
    axes.set_xticks(list(marks), list(marks.values()))
    axes.minorticks_off()
    axes.set(xlim=(low, high), xlabel=title)
