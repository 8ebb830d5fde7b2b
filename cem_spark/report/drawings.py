"""Pictures of single episodes."""

from collections import Counter
from typing import Any

from matplotlib.figure import Figure

from cem_spark.parents.one_post import Tree
from cem_spark.report.canvas import ALARM, COLOURS, panels, saved, styled
from cem_spark.report.charts import delay_axis
from cem_spark.report.tables import duration, label

NAMED_RELAYERS = 6


def episode_under_methods(example: dict[str, Any], methods: dict[str, Any]) -> Figure:
    """Users in time order on a line, with an arc for each edge that could have carried the post."""
    columns = min(len(methods), 2)
    figure, axes = panels(columns, 1.9, -(-len(methods) // columns), 10 if columns > 1 else 7)
    count = len(example["users"])
    for panel in axes:
        panel.axis("off")
    for panel, (name, entry) in zip(axes, methods.items(), strict=False):
        reached = {0, *(dst for _, dst in entry["example_edges"])}
        for src, dst in entry["example_edges"]:
            arrow = {"arrowstyle": "-|>", "color": COLOURS[name], "shrinkA": 9, "shrinkB": 9}
            bend = -0.75 if dst - src == 1 else -0.5
            panel.annotate(
                "", (dst, 0), (src, 0), arrowprops={**arrow, "connectionstyle": f"arc3,rad={bend}"}
            )
        for i in range(count):
            colour = COLOURS[name] if i in reached else ALARM
            panel.plot(
                i,
                0,
                "s" if i == 0 else "o",
                ms=17,
                mec=colour,
                mfc=colour if i in reached else "white",
            )
            panel.text(
                i, 0, str(i + 1), ha="center", va="center", color="white" if i in reached else ALARM
            )
        missing = count - len(reached)
        title = f"{name}: " + (f"{missing} unexplained" if missing else "all explained")
        panel.set(xlim=(-0.5, max(count, 8) - 0.5), ylim=(-0.2, 1))
        panel.axhspan(-0.2, 1, color="#f5f5f5", zorder=0)
        panel.text(-0.35, 0.93, title, va="top", weight="bold")
    return figure


def tree_over_time(users: list[dict[str, Any]]) -> Figure:
    """Of a fixed size. Each user comes after their `parent`, and the author first."""
    figure, (axes,) = panels(1, 4.2)
    x = [max(user["delay"], 1) for user in users]
    x[0] = min(x[1:]) / 2  # a logarithmic axis has no zero
    y = [len(users) / 2, *range(1, len(users))]
    for row, user in enumerate(users[1:], 1):
        if (above := user["parent"]) is not None:
            style = (
                {"color": COLOURS["timed"], "lw": 0.8} if above else {"color": "#aaa", "lw": 0.4}
            )
            axes.plot([x[above], x[row]], [y[above], y[row]], zorder=1 + bool(above), **style)
    colours = [ALARM if user["parent"] is None else COLOURS["cem"] for user in users[1:]]
    axes.scatter(x[1:], y[1:], 9, colours, zorder=3)
    axes.plot(x[0], y[0], "s", color=COLOURS["cem"])

    children, named = Counter(user["parent"] for user in users if user["parent"]), [0]
    for row, _ in children.most_common(NAMED_RELAYERS):
        if all(abs(y[row] - y[other]) > len(users) / 20 for other in named):
            named.append(row)
    for row in named:
        text = label(users[row]["name"], 24) + ("" if row else " (author)")
        offset, side = ((-5, 0), "right") if row else ((5, 4), "left")
        axes.annotate(
            text,
            (x[row], y[row]),
            offset,
            textcoords="offset points",
            ha=side,
            size=9,
            parse_math=False,
        )
    delay_axis(axes, x[0] / 1.3, max(x) * 1.6, "time since the post")
    axes.set(yticks=[], ylim=(len(users) * 1.02, -len(users) * 0.06))
    axes.spines["left"].set_visible(False)
    return figure


def tree_picture(tree: Tree, kind: str) -> bytes:
    """One row per user, indented by depth."""
    with styled():
        nodes = list(tree.walk())
        deepest = max(len(path) for _, path in nodes)
        figure, (axes,) = panels(1, 0.9 + 0.22 * len(nodes), width=min(6 + 0.3 * deepest, 30))
        place = {tree.author: (0, 0)}
        axes.plot(0, 0, "s", color=COLOURS["cem"])
        axes.text(
            0.4, 0, f"{label(tree.shown(tree.author), 40)}  (author)", va="center", parse_math=False
        )
        for row, (node, path) in enumerate(nodes, 1):
            x, _ = place[node["uid"]] = len(path), row
            note = duration(node["delay"])
            if node["parent"] is None:
                note += ", unexplained"
            else:
                above_x, above_row = place[node["parent"]]
                axes.plot(
                    [above_x, above_x, x], [above_row, row, row], color="#aaa", lw=1, zorder=1
                )
            if node["p_parent"] is not None:
                note += f", p = {node['p_parent']:.2f}"
            axes.plot(x, row, "o", ms=5, color=ALARM if node["parent"] is None else COLOURS["cem"])
            axes.text(
                x + 0.4,
                row,
                f"{label(tree.shown(node['uid']), 40)}  ({note})",
                va="center",
                size=9,
                parse_math=False,
            )
        shown = f"first {len(nodes)} of " if len(nodes) < tree.size else ""
        title = f"Post {label(tree.episode, 30)}: {shown}{tree.size:,} reposts"
        axes.set_title(title, loc="left", parse_math=False)
        axes.set(xlim=(-0.5, deepest + 18), ylim=(len(nodes) + 0.7, -0.7))
        axes.axis("off")
        return saved(figure, kind)
