"""The report's tables of the largest posts, the communities, and the flow between them."""

from datetime import datetime, timedelta
from typing import Any

from cem_spark.report import account_map
from cem_spark.report.tables import Table, duration, label, printable, shown

SPREADERS = 15
Styles = dict[tuple[int, int], str]  # CSS, by row and column


def swatches(rows: list[dict[str, Any]], column: int) -> Styles:
    """A dot in the colour of each row's community."""
    return {
        (i, column): f"--dot:{account_map.colour(r['community'])}" for i, r in enumerate(rows, 1)
    }


def about_lines(found: dict[str, Any]) -> str:
    counts, drawn = found["follows_among"], len(found["links"])
    total, kinds = (
        sum(counts.values()),
        ", ".join(f"{n:,} {kind}" for kind, n in counts.items() if n),
    )
    if not total:
        return "The graph has no follow among these accounts."
    which = "All" if drawn == total else f"Only the {drawn:,} with the most reposts behind them"
    return f"The graph has {total:,} follows among these accounts ({kinds}). {which} are drawn."


def legible_names(found: dict[str, Any]) -> list[list[Any]]:
    return [[printable(name), place] for name, place in found["names"]]


def share_within(found: dict[str, Any]) -> float:
    """Of the explained reposts, those that stay within a community."""
    within, total = (sum(cell[key] for cell in found["flow"]) for key in ("within", "reposts"))
    return within / max(total, 1)


def _leaders(community: dict[str, Any]) -> list[str]:
    uids = community["leaders"]
    return [
        name or uid for uid, name in zip(uids, community.get("leader_names", uids), strict=True)
    ]


def communities_table(found: dict[str, Any]) -> Table:
    rows = [
        [
            *(f"{c[key]:,}" for key in ("community", "users", "posts", "reposts")),
            "-" if c.get("firmness") is None else f"{c['firmness']:.0%}",
            ", ".join(label(name, 24) for name in _leaders(c)),
        ]
        for c in found["largest"]
    ]
    return Table([["Community", "Users", "Posts", "Reposts", "Firmness", "Top spreaders"], *rows])


def flow_table(found: dict[str, Any]) -> tuple[Table, Styles]:
    largest = found["largest"]
    numbers = [c["community"] for c in largest]
    if found["communities"] > len(largest):
        numbers.append(0)  # all the smaller ones
    counts = {(cell["source"], cell["target"]): cell["reposts"] for cell in found["flow"]}
    most = max((n for (a, b), n in counts.items() if a or b), default=1)
    rows, styles = [["", *(str(n or "others") for n in numbers)]], swatches(largest, column=0)
    for i, source in enumerate(numbers, 1):
        rows.append([rows[0][i]])
        for k, target in enumerate(numbers, 1):
            count = counts.get((source, target), 0)
            rows[-1].append(f"{count:,}" if count else "·")
            styles[i, k] = f"background:rgba(60,130,200,{0.6 * min(count / most, 1) ** 0.4:.2f})"
    return Table(rows), styles


def posts_table(posts: list[dict[str, Any]]) -> Table:
    rows = [
        [
            str(number),
            label(post["episode"], 24),
            label(shown(post), 24),
            f"{datetime(1970, 1, 1) + timedelta(seconds=post['posted']):%Y-%m-%d %H:%M}",
            f"{post['size']:,}",
            duration(post["seconds"][len(post["seconds"]) // 2]),
            duration(post["seconds"][-1]),
        ]
        for number, post in enumerate(posts, 1)
    ]
    return Table(
        [["", "Post", "Author", "Posted (UTC)", "Reposts", "Half within", "Last after"], *rows]
    )
