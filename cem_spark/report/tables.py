"""Tables as plain rows of text, shared by the terminal and the page."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

REASONS = {
    "repeated_pid": "its pid is on another row",
    "colliding_pid": "its pid is on a row of another user or rid",
    "unknown_original": "its original is not in the trace",
    "repost_cycle": "its chain of rids runs in a circle",
    "outside_window": "before --since, or not before --until",
    "repeated_repost": "the user had already reposted that post",
    "self_repost": "the author reposted their own post",
    "never_reposted": "an original that nobody reposted",
    "excluded_user": "by a user of --exclude-users, or a repost of their post",
    "not_a_post": "a like, a follow, a deletion or the like",
    "wrong_cell_count": "more or fewer cells than the header",
    "broken_quotes": "a quote that is not closed",
    "bad_json": "not whole JSON",
    "unexpected_structure": "not a record of this format",
    "missing_pid": "no post id",
    "missing_uid": "no user id",
    "bad_rid": "a spreadsheet's error in place of the reposted id",
    "bad_time": "no readable time",
}


@dataclass
class Table:
    rows: list[list[str]]  # the first is the header
    notes: list[str] = field(default_factory=list)


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def label(uid: str, length: int) -> str:
    """An id or a name as a short label. Draw it with parse_math=False, or $ starts a formula."""
    text = printable(uid)
    if len(text) <= length:
        return text
    is_address = "/" in text or ":" in text or text.isdecimal()  # those differ at their ends
    return "…" + text[1 - length :] if is_address else text[: length - 1] + "…"


def shown(user: dict[str, Any]) -> str:
    """A user's name, or else their id."""
    return str(user.get("name") or user["uid"])


def share(value: float) -> str:
    """Rounded down, so that only a whole is shown as 100%."""
    return "100%" if value == 1 else f"{math.floor(value * 10_000 + 1e-9) / 100:.2f}%"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} s"


def as_text(table: Table, left: tuple[int, ...] = (0,)) -> str:
    rows = [[printable(cell) for cell in row] for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            c.ljust(widths[i]) if i in left else c.rjust(widths[i]) for i, c in enumerate(row)
        )
        for row in rows
    ]
    return "\n".join([line.rstrip() for line in lines] + table.notes)


def edge_list_lines(summary: dict[str, Any]) -> list[str]:
    """For each edge list, what was taken as the follower, and any doubt about it."""
    titles = {"graph": "the graph", "truth": "the true graph", "known": "the known lists"}
    lines = []
    for name, read in summary.get("edge_lists", {}).items():
        line = f"In {titles[name]}, the follower is {read['follower']}."
        if count := read.get("lists_not_whole"):
            line += f" {count:,} lists are not known to be whole, and were left out."
        if count := read.get("excluded_entries"):
            line += f" {count:,} entries of excluded users were left out."
        lines += [line, f"WARNING: {read['warning']}"] if read["warning"] else [line]
    return [printable(line) for line in lines]


def input_lines(statistics: dict[str, Any], with_columns: bool = True) -> str:
    lines = []
    for source in statistics["input"]:
        facts = [source["format"], f"{source['files']} files" if source.get("files", 1) > 1 else ""]
        facts += [source.get("encoding", "")]
        facts += [f"delimiter {source['delimiter']!r}" if "delimiter" in source else ""]
        facts += [f"sheet {title!r}" for title in source.get("sheets", [])]
        if with_columns:
            facts += [
                f"{role} = {name!r}" for role, name in source["columns"].items() if role != name
            ]
        lines.append("Read as " + ", ".join(filter(None, facts)))
    return "\n".join(lines)


def trace_table(statistics: dict[str, Any]) -> Table:
    s, users = statistics, max(statistics["users"], 1)
    rows = {
        "Rows read": f"{s['rows']:,}",
        "Originals recovered from reposts": f"{s['recovered_originals']:,}",
        "Rows dropped": f"{sum(s['dropped'].values()):,}",
        "Trace size after cleaning": f"{s['kept_rows']:,}",
        "Originals (episodes)": f"{s['episodes']:,}",
        "Reposts": f"{s['reposts']:,}",
        "Users": f"{s['users']:,}",
        "Users who posted": share(s["authors"] / users),
        "Users who reposted": share(s["reposters"] / users),
        "Largest episode": f"{s['largest_episode']:,}",
        "Reposts dated before their original": f"{s['reposts_before_original']:,}",
        "First time": s["first_time"] or "-",
        "Last time": s["last_time"] or "-",
    }
    if s.get("replayed_rows"):
        rows["Replayed rows, dated by their record"] = f"{s['replayed_rows']:,}"
    rows |= extras(s)
    return Table([["Trace", ""], *map(list, rows.items())])


def extras(statistics: dict[str, Any]) -> dict[str, str]:
    """How far the originals reach back, and what the export knew beyond the four columns."""
    lines = {}
    if days := statistics.get("oldest_original_days"):
        lines["Originals"] = f"the oldest is from {duration(days * 86_400)} before --since"
    if recorded := statistics.get("recorded"):
        unused = ("missing", "in_another_episode", "parent_dropped", "circular")
        counted = (f"{recorded[k]:,} {k.replace('_', ' ')}" for k in unused if recorded[k])
        lines["Parents"] = ", ".join([f"{recorded['used']:,} recorded", *counted])
    if profiles := statistics.get("profiles"):
        counts, names = share(profiles["coverage"]), profiles["with_name"]
        lines["Profiles"] = f"follower counts for {counts} of users, names for {names:,}"
    if excluded := statistics.get("excluded"):
        absent = excluded.get("unmatched")
        lines["Excluded"] = (
            f"{excluded['listed']:,} users listed"
            + (f", {absent:,} of whom match nobody" if absent else "")
            + f"; {excluded['rows']:,} rows and {excluded['profiles']:,} profiles dropped"
        )
    return lines


def dropped_table(statistics: dict[str, Any]) -> Table:
    rows = [[k, f"{n:,}", REASONS[k]] for k, n in statistics["dropped"].items() if n]
    return Table([["Dropped", "Rows", "Why"], *rows])


def _count(value: int) -> str:
    return f"{value:,}"


_LINES: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Feasible episodes", "evaluation.feasible_episodes", share),
    ("Explained reposts", "evaluation.explained_reposts", share),
    ("Edges", "evaluation.edges", _count),
    ("Average out-degree", "evaluation.average_out_degree", "{:.2f}".format),
    ("Maximum out-degree", "evaluation.max_out_degree", _count),
    ("Maximum in-degree", "evaluation.max_in_degree", _count),
    ("Diameter", "evaluation.diameter", _count),
    ("Average shortest path", "evaluation.average_shortest_path", "{:.2f}".format),
    ("Strong components", "evaluation.strong_components", _count),
    ("Precision", "evaluation.accuracy.precision", "{:.3f}".format),
    ("Recall, all follows", "evaluation.accuracy.recall_in_trace", "{:.3f}".format),
    ("F1, all follows", "evaluation.accuracy.f1_in_trace", "{:.3f}".format),
    ("Recall, follows that the trace could show", "evaluation.accuracy.recall", "{:.3f}".format),
    ("F1, follows that the trace could show", "evaluation.accuracy.f1", "{:.3f}".format),
    ("Average precision", "evaluation.accuracy.average_precision", "{:.3f}".format),
    ("Recorded parents guessed right", "evaluation.recorded_parents.guessed_right", share),
    ("... by always naming the author", "evaluation.recorded_parents.author_right", share),
    ("Estimated precision", "fit.estimate.precision", "{:.3f}".format),
    ("Estimated recall, all follows", "fit.estimate.recall_all", "{:.3f}".format),
    ("Estimated F1, all follows", "fit.estimate.f1_all", "{:.3f}".format),
    ("Held-out reposts explained", "holdout.explained_reposts", share),
    ("... by this many edges", "holdout.edges", _count),
    ("Converged", "fit.converged", lambda yes: "yes" if yes else "NO"),
    ("Seconds to fit", "fit.fit_seconds", "{:.1f}".format),
]


def method_table(methods: dict[str, Any]) -> Table:
    """A column for each method, and the lines that apply to them."""
    rows = [["", *methods]]
    sampled = False
    for title, path, spell in _LINES:
        cells = []
        for entry in methods.values():
            value = entry
            for key in path.split("."):
                value = None if value is None else value.get(key)
            if path.startswith("fit.estimate") and value is not None:
                value = value if entry["fit"]["estimate"]["holds_for_others"] else None
            rough = (
                title in ("Diameter", "Average shortest path")
                and entry["evaluation"]["paths_sampled"]
            )
            sampled |= rough
            cells.append("-" if value is None else f"~{spell(value)}" if rough else spell(value))
        if set(cells) != {"-"}:
            rows.append([title, *cells])
    notes = ["~ from a sample of users; the diameter is then a lower bound."] if sampled else []
    judged = [
        e["evaluation"]["accuracy"] for e in methods.values() if "accuracy" in e["evaluation"]
    ]
    if judged:
        inside, every = judged[0]["true_edges_in_trace"], judged[0]["true_edges"]
        notes.append(
            f"All follows are the {inside:,} from a user who reposts to a user of the trace, of "
            f"{every:,} in the true graph."
        )
    if any("without_known_users" in accuracy for accuracy in judged):
        notes.append("Accuracy is over the users whose follow lists were not known.")
    return Table(rows, notes)


def ccdf_table(figures: dict[str, Any]) -> Table:
    def at_least(side: str, degree: int) -> str:
        points = figures[f"{side}_degree_ccdf"]
        return f"{next((p['share'] for p in points if p['degree'] >= degree), 0):.3%}"

    top = max(figures["max_out_degree"], figures["max_in_degree"])
    degrees = [d for power in range(10) for d in (10**power, 3 * 10**power) if d <= top]
    rows = [[f"{d:,}", at_least("out", d), at_least("in", d)] for d in degrees]
    return Table([["Users with at least", "followers", "followees"], *rows])


def most_followed_table(methods: dict[str, Any]) -> Table:
    lists = [entry["evaluation"]["most_followed"] for entry in methods.values()]
    rows = [
        [
            str(i + 1),
            *(
                f"{shown(top[i])} ({top[i]['followers']:,})" if i < len(top) else ""
                for top in lists
            ),
        ]
        for i in range(max(map(len, lists)))
    ]
    return Table([["", *methods], *rows])
