"""What the commands print."""

import math
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.overview import by_spread
from cem_spark.methods.known.suggestions import cost_of_suggestions
from cem_spark.parents.one_post import Tree
from cem_spark.report import changes, tables, trust
from cem_spark.report import spreaders as spreading
from cem_spark.report.tables import as_text, duration, printable, share
from cem_spark.runs.explain import Account
from cem_spark.shards.forecast import Forecast
from cem_spark.trace.names import names_of

SPREADERS, FOLLOWEES, FOLLOWERS = 10, 200, 20
MORE_ACCURATE = (
    "More accurate on real traces: --method timed, and most of all --known with some follow lists."
)


def fit(summary: dict[str, Any], folder: str, report: bool) -> str:
    dropped = ", ".join(f"{n:,} {reason}" for reason, n in summary["dropped"].items() if n)
    ending = "converged" if summary["converged"] else "NOT converged"
    rates = ", ".join(f"{k} = {summary[k]:.4g}" for k in ("alpha", "beta", "rho") if k in summary)
    feasible = f"{share(summary['feasible_after_repair'])} of episodes"
    if summary["repaired_edges"]:
        before = share(summary["feasible_before_repair"])
        feasible += f" ({before} before {summary['repaired_edges']:,} edges were added)"
    passes = f", {ending} at pass {summary['iterations']}" if summary["iterations"] else ""
    lines = {
        "Trace": ", ".join(f"{summary[k]:,} {k}" for k in ("rows", "episodes", "reposts", "users")),
        "Dropped": dropped or "nothing",
        **tables.extras(summary),
        "Method": summary["method"] + passes + (rates and f"; {rates}"),
        "Graph": f"{summary['edges']:,} edges",
        "Feasible": feasible,
    }
    if "Parents" in lines and not (
        summary["settings"]["recorded"] and summary["method"] in ("cem", "timed")
    ):
        lines["Parents"] += "; not used"
    if "known" in summary:
        known = summary["known"]
        lines["Known"] = f"{known['users']:,} users with {known['edges']:,} edges"
        if denied := known.get("denied_parents"):
            lines["Known"] += f"; their lists deny {denied:,} recorded parents"
        missed = known["others_unexplained_reposts"]
        lines["Feasible"] = (
            f"{missed:,} reposts of the other users are unexplained"
            if missed
            else "every repost of the other users is explained"
        )
    if "accuracy" in summary:
        lines["Accuracy"] = (
            "precision {precision:.3f}; of all follows, recall {recall_in_trace:.3f} and F1 "
            "{f1_in_trace:.3f}; of those that the trace could show, {recall:.3f} and {f1:.3f}"
        ).format_map(summary["accuracy"])
    lines |= {"Time": f"{sum(summary['seconds'].values()):.1f} s", "Result": folder}
    if report:
        lines["Report"] = f"{folder}/report.html"
    sections = ["\n".join(f"{name:<9} {text}" for name, text in lines.items())]
    if lists := tables.edge_list_lines(summary):
        sections.append("\n".join(lists))
    if summary.get("previous"):
        compared = changes.sizes_table(summary), changes.reasons_table(summary["previous"])
        sections += [as_text(compared[0]), as_text(compared[1], left=(0, 3)), changes.NO_UNFOLLOW]
    if "estimate" in summary:
        sections.append("\n".join(trust.sentences(summary)))
    else:
        sections.append(trust.NO_MARK)
    if estimate := trust.estimate_of(summary):
        sections.append(as_text(trust.threshold_table(estimate)))
    sections.append("\n".join(_tests(summary)))
    if summary["method"] == "cem":
        sections.append(MORE_ACCURATE)
    return "\n\n".join(sections)


def trace(
    statistics: dict[str, Any], roles: str, limit: float, cores: int, forecast: Forecast
) -> str:
    read_as = tables.input_lines(statistics, with_columns=len(statistics["input"]) > 1)
    sections = [f"{read_as}\nColumns: {printable(roles)}", as_text(tables.trace_table(statistics))]
    if any(statistics["dropped"].values()):
        sections.append(as_text(tables.dropped_table(statistics), left=(0, 2)))
    verdict = "within" if statistics["work"] <= limit else "OVER"
    sections.append(
        f"Estimated work: {statistics['work']:,} candidate pairs, {verdict} the default "
        f"--max-work of {limit:,.0f}.\n"
        f"`infer` should take about {duration(round(forecast.seconds))} and "
        f"{forecast.memory / 1e9:.1f} GB on these {cores} cores, within a factor of 2."
    )
    if reposters := statistics["reposters"]:
        most, seconds = cost_of_suggestions(reposters, statistics["reposts"])
        sections[-1] += (
            f"\nWith --known, follows that left no mark may add up to {most:,} edges, though more "
            f"likely a mean list for each of the {reposters:,} users who repost. With 200 lists of "
            f"100 follows, finding them takes about {duration(math.ceil(seconds / cores))}."
        )
    return "\n\n".join(sections)


def evaluation(figures: dict[str, Any], examples: list[Any], saved: str | None) -> str:
    text = as_text(tables.method_table({"graph": {"evaluation": figures}}))
    for reason, count in figures.get("dropped_edges", {}).items():
        text += f"\n{count:,} rows of the graph dropped: {reason}" if count else ""
    text = "\n".join([text, *tables.edge_list_lines(figures)])
    text += "\n\n" + as_text(tables.ccdf_table(figures))
    if examples:
        where = f"all are in {saved}" if saved else "--out DIR saves them all"
        total = figures["unexplained_reposts"]
        text += f"\n\nUnexplained reposts ({len(examples)} of {total:,}; {where}):\n"
        text += as_text(
            tables.Table([["episode", "pid", "uid"], *map(list, examples)]), left=(0, 1, 2)
        )
    return text


def tree(found: Tree) -> str:
    lines = [f"{printable(found.shown(found.author))}  wrote {printable(found.episode)}"]
    for node, path in found.walk():
        notes = [duration(node["delay"])]
        if node["parent"] is None:
            notes.append("UNEXPLAINED: follows nobody earlier")
        if node["alternatives"]:
            notes.append(f"{node['alternatives']} other followee(s) could explain it")
        if node["p_parent"] is not None:
            notes.append(f"p = {node['p_parent']:.2f}, outside {node['p_outside']:.2f}")
        stem = "".join("    " if last else "│   " for last in path[:-1])
        branch = "??  " if node["parent"] is None else "└── " if path[-1] else "├── "
        lines.append(f"{stem}{branch}{printable(found.shown(node['uid']))}  ({'; '.join(notes)})")
    if found.size > len(found.reposts):
        lines.append(
            f"The first {len(found.reposts)} of {found.size:,} reposts; --out has them all."
        )
    return "\n".join(lines)


def spreaders(users: DataFrame, figures: dict[str, Any], saved: str, posts: str) -> str:
    top = [row.asDict() for row in users.sort(*by_spread()).take(SPREADERS)]
    table = [as_text(spreading.table(top, with_ids=True)), spreading.LEGEND]
    whole = f"All {figures['users']:,} users, in {figures['communities']:,} communities: {saved}"
    if figures["coordination"]["groups"]:
        whole += f"\nThe posts that each group shared: {posts}"
    return "\n".join([*table, *tables.edge_list_lines(figures), "", *_tests(figures), "", whole])


def _tests(summary: dict[str, Any]) -> list[str]:
    groups = [spreading.about_groups(summary["coordination"])] if "coordination" in summary else []
    return [trust.against_chance(summary["chance"]), *groups]


def account(found: Account) -> str:
    user, evidence, sections = found.uid, found.edges, []
    sides = ("dst", "src", "follows", FOLLOWEES), ("src", "dst", "is followed by", FOLLOWERS)
    for end, other, verb, limit in sides:
        theirs = evidence.where(F.col(end) == user)
        rows = theirs.sort(F.desc("explains"), F.desc("only"), F.desc("q"), other).take(limit)
        count = len(rows) if len(rows) < limit else theirs.count()
        ending = f"; the main {limit}:" if count > limit else ":" if count else "."
        uids = [user, *(row[other] for row in rows)]
        names = names_of(found.profiles, uids)
        own, *others = (printable(f"{names[uid]} ({uid})" if uid in names else uid) for uid in uids)
        width = max(map(len, others), default=0)
        lines = [f"{own} {verb} {_some(count, 'account')}{ending}"]
        lines += [
            f"  {name:<{width}}  {_reasons(row)}" for name, row in zip(others, rows, strict=True)
        ]
        sections.append("\n".join(lines))
    return "\n\n".join(sections)


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _reasons(edge: Any) -> str:
    text = f"explains {_some(edge['explains'], 'repost')}"
    if edge["explains"]:
        text += (
            f", {edge['only']:,} that nothing else does; typically {duration(edge['delay'])} later"
        )
    return text if edge["q"] is None else f"{text}; q = {edge['q']:.2f}"
