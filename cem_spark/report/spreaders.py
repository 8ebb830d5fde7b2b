"""Who spread the posts, with what was seen kept apart from what was inferred."""

from typing import Any

from cem_spark.analysis.coordination import ALL_ALIKE
from cem_spark.analysis.degrees import MOST_FOLLOWED
from cem_spark.analysis.users_table import ESTIMATES
from cem_spark.report.tables import Table, duration, label, shown

Record = dict[str, Any]
LEGEND = (
    "Seen: reposts of the account's own posts, and those that the trace records as coming through "
    "it. Inferred: a mean over all the ways that each post may have taken. A weak lead rests more "
    "on inference than on what was seen."
)


def inferred(account: Record) -> float:
    return float(account["expected_relayed"] - account["recorded_relayed"])


def seen(account: Record, total: str = "expected_caused") -> int:
    return round(account[total] - inferred(account))


def note(account: Record, total: str = "expected_caused") -> str:
    notes = ["weak lead"] if inferred(account) > seen(account, total) else []
    if account["coordinated_group"]:
        notes.append(f"in group {account['coordinated_group']}")
    if account["known"]:
        notes.append("list given")
    return ", ".join(notes)


def estimated_followers(account: Record) -> str:
    if account["estimated_followers"] is None:
        return ""
    middle, low, high = (account[name] for name in ESTIMATES)
    return f"{middle:,} ({low:,} to {high:,})"


def followers_table(accounts: list[Record]) -> Table:
    """Of the main accounts, those with the most followers by the lists."""
    top = sorted(accounts, key=lambda account: -account["estimated_followers"])[:MOST_FOLLOWED]
    rows = [[shown(own), estimated_followers(own), f"{own['followers']:,}"] for own in top]
    return Table([["Account", "Followers by the lists", "In the graph"], *rows])


def table(accounts: list[Record], total: str = "expected_caused", with_ids: bool = False) -> Table:
    """`total` is the column that ranks them. A column that is empty throughout is left out."""

    def cells(a: Record) -> dict[str, str]:
        counted = a.get("profile_followers")
        return {
            "Account": shown(a),
            "Community": f"{a['community']:,}",
            total.removeprefix("expected_").capitalize(): f"{a[total]:,.0f}",
            "Seen": f"{seen(a, total):,}",
            "Inferred": f"{inferred(a):,.0f}",
            "Note": note(a, total),
            "Inferred followers": "" if estimated_followers(a) else f"{a['followers']:,}",
            "Followers by the lists": estimated_followers(a),
            "Profile followers": "" if counted is None else f"{counted:,}",
            "Posts": f"{a['posts']:,}" if total == "expected_caused" else "",
            "Reposts": f"{a['reposts']:,}",
            "PageRank": f"{a['pagerank']:.2%}" if total == "expected_caused" else "",
            "Id": a["uid"] if with_ids and a.get("name") else "",
        }

    rows = [cells(account) for account in accounts]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    return Table([header, *([row[name] for name in header] for row in rows)])


def about_groups(found: Record) -> str:
    if found["untested_because"] == ALL_ALIKE:
        return (
            "Whether accounts repost together cannot be tested: most reposts come from accounts "
            "that repost the same posts at the same moments, so there are too few others to "
            "compare them with. They may all be one farm of bots."
        )
    if not found["tested"]:
        return "The times are too coarse, or span too little, to tell who reposts together."
    if not found["groups"]:
        return "No group of accounts reposts together more than chance allows."
    groups = f"{found['groups']:,} groups" if found["groups"] > 1 else "one group"
    return (
        f"{found['accounts']:,} accounts, in {groups}, repost the same posts within a minute of "
        "each other far more often than chance allows. This shows timing, not intent: "
        "notifications, schedulers and fan clubs do it too."
    )


def groups_table(found: Record) -> Table:
    def members(group: Record) -> str:
        names = ", ".join(label(shown(member), 20) for member in group["members"])
        others = group["accounts"] - len(group["members"])
        return f"{names} and {others:,} more" if others else names

    rows = [
        [
            f"{group['coordinated_group']:,}",
            f"{group['accounts']:,}",
            f"{group['shared_posts']:,.0f}",
            f"{group['by_chance']:.2g}",
            duration(group["gap_seconds"]),
            members(group),
        ]
        for group in found["largest"]
    ]
    notes = ["Each figure is the median over the linked pairs of a group."]
    if found["groups"] > len(rows):
        notes.append(f"These are the largest {len(rows)}. The table of users has them all.")
    header = ["Group", "Accounts", "Shared posts", "By chance", "Typical gap", "Members"]
    return Table([header, *rows], notes)
