"""The report's opening: the map, the top spreaders and the communities."""

from collections.abc import Iterator
from typing import Any

from cem_spark.report import account_map
from cem_spark.report.canvas import label
from cem_spark.report.markup import heading, paragraph, table
from cem_spark.report.tables import Table, spreaders_table

SPREADERS = 15


def sections(found: dict[str, Any]) -> Iterator[str]:
    accounts = found["accounts"]
    yield (
        '<div id="finder" hidden><input id="search" type="search" placeholder="Find an account" '
        'aria-label="Find an account"><p id="card" aria-live="polite"></p></div>'
    )
    yield from account_map.draw(accounts, found["links"], found.get("link_times"))
    yield (
        '<div id="timeline" hidden><input id="time" type="range" min="0" max="200" value="200" '
        'aria-label="Show the follows used up to a time"><output id="when"></output></div>'
    )
    yield paragraph(
        f"The {len(accounts):,} accounts that caused the most reposts, of {found['users']:,}. A "
        "disc's area shows how many, and its colour and bubble its community. Lines are inferred "
        "follows, in the colour of the account that is followed.",
        "caption",
    )
    yield heading(
        "Top spreaders",
        "An account caused the reposts that came from it, directly or through others. It relayed "
        "those of them that were of someone else's post.",
    )
    top = accounts[:SPREADERS]
    yield table(spreaders_table(top), "sortable", _swatches(top, column=1))
    yield from _communities(found)


def _swatches(rows: list[dict[str, Any]], column: int) -> dict[tuple[int, int], str]:
    return {
        (i, column): f"--dot:{account_map.colour(r['community'])}" for i, r in enumerate(rows, 1)
    }


def _leaders(community: dict[str, Any]) -> list[str]:
    uids = community["leaders"]
    return [
        name or uid for uid, name in zip(uids, community.get("leader_names", uids), strict=True)
    ]


def _communities(found: dict[str, Any]) -> Iterator[str]:
    largest, flow = found["largest"], found["flow"]
    total = max(sum(cell["reposts"] for cell in flow), 1)
    yield heading(
        "Communities",
        f"Groups that follow each other more than they follow others: {found['communities']:,} in "
        f"all, numbered by size. The largest {len(largest)} hold "
        f"{sum(c['users'] for c in largest) / found['users']:.0%} of the users, and "
        f"{sum(cell['within'] for cell in flow) / total:.0%} of explained reposts stay within a "
        "community.",
    )
    rows = [
        [
            *(f"{c[key]:,}" for key in ("community", "users", "posts", "reposts")),
            ", ".join(label(name, 24) for name in _leaders(c)),
        ]
        for c in largest
    ]
    header = ["Community", "Users", "Posts", "Reposts", "Top spreaders"]
    yield table(Table([header, *rows]), "sortable words", _swatches(largest, column=0))

    yield "<h3>The flow between them</h3>"
    yield paragraph("Reposts that went from the community on the left to the one above.")
    numbers = [c["community"] for c in largest]
    if found["communities"] > len(largest):
        numbers.append(0)  # all the smaller ones
    counts = {(cell["source"], cell["target"]): cell["reposts"] for cell in flow}
    most = max((n for (a, b), n in counts.items() if a or b), default=1)
    rows, styles = [["", *(str(n or "others") for n in numbers)]], _swatches(largest, column=0)
    for i, source in enumerate(numbers, 1):
        rows.append([rows[0][i]])
        for k, target in enumerate(numbers, 1):
            count = counts.get((source, target), 0)
            rows[-1].append(f"{count:,}" if count else "·")
            styles[i, k] = f"background:rgba(60,130,200,{0.6 * min(count / most, 1) ** 0.4:.2f})"
    yield table(Table(rows), "flow", styles)
