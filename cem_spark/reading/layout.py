"""The delimiter, title, header and columns of delimited text, found from its first lines."""

import re
from collections import Counter
from itertools import islice

from cem_spark.errors import InputError
from cem_spark.reading import columns
from cem_spark.reading.delimited import SPACES, Layout, filled, records

DELIMITERS = (",", "\t", ";", "|", SPACES)
SAMPLE_ROWS = 200


def sniff(lines: list[str], roles: columns.Roles, given: dict[str, str], source: str) -> Layout:
    samples = {delimiter: _sample(lines, delimiter) for delimiter in DELIMITERS}
    scored = [
        (columns.recognised(row, roles, given), -i, delimiter)
        for delimiter, rows in samples.items()
        for i, row in enumerate(rows[:30])
        if _fits(row, rows[i + 1 :]) and (delimiter != SPACES or not row[0].startswith("#"))
    ]
    score, row, delimiter = max(scored, key=lambda entry: entry[:2], default=(0, 0, ","))
    if score < min(2, len(roles.needed)):
        return _without_known_header(samples, roles, given, source)
    return _layout(samples[delimiter], delimiter, -row, roles, given, source)


def _sample(lines: list[str], delimiter: str) -> list[list[str]]:
    rows = (row for row in records(lines, delimiter) if isinstance(row, list) and any(row))
    return list(islice(rows, SAMPLE_ROWS))


def _fits(header: list[str], below: list[list[str]]) -> bool:
    """A title can mention the columns too, but the rows below it have another width."""
    return not below or any(len(filled(header)) <= len(row) <= len(header) + 1 for row in below)


def _layout(
    rows: list[list[str]],
    delimiter: str,
    at: int,
    roles: columns.Roles,
    given: dict[str, str],
    source: str,
) -> Layout:
    header, below = rows[at], rows[at + 1 :]
    if below and all(len(row) == len(header) + 1 and row[-1] for row in below):
        if not all(row[0].isdecimal() for row in below) or len({r[0] for r in below}) < len(below):
            raise InputError(
                f"The rows of {source} have one cell more than its header. Name every column."
            )
        header = ["", *header]  # R leaves its row names out of the header
    places = columns.locate(header, roles, given, source)
    above = tuple(filled(row) for row in rows[: at + 1])
    return Layout(delimiter, len(header), tuple(places.items()), tuple(header), above)


def _without_known_header(
    samples: dict[str, list[list[str]]], roles: columns.Roles, given: dict[str, str], source: str
) -> Layout:
    needed = len(roles.needed)

    def usual(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in samples[delimiter] if len(row) >= needed)
        return widths.most_common(1)[0] if widths else (0, 0)

    # Spaces come last, since padded cells and dates hold them too.
    delimiter = max(DELIMITERS, key=lambda d: usual(d)[1] * (0.5 if d == SPACES else 1))
    rows, width = samples[delimiter], usual(delimiter)[0]
    if not width:
        shown = " ".join(samples[SPACES][0])[:80] if samples[SPACES] else ""
        raise InputError(
            f"{source} does not look like a table of {', '.join(roles.needed)}; it starts with "
            f"{shown!r}. Check the file, or name its format with --format."
        )
    full = (i for i, row in enumerate(rows) if len(row) == width and not row[0].startswith("#"))
    at = next(full, 0)
    time_at = int(given["t"]) - 1 if given.get("t", "").isdecimal() else None
    if _is_header(rows[at:], roles, time_at):
        return _layout(rows, delimiter, at, roles, given, source)
    if not given:
        if any(any(row[needed:]) for row in rows[at:] if len(row) == width):
            raise InputError(
                f"{source} has {width} columns and no header that names "
                f"{', '.join(roles.needed)}. Give their positions, such as {roles.flag} "
                + ",".join(f"{role}={i}" for i, role in enumerate(roles.needed, 1))
                + "."
            )
        given = {role: str(i) for i, role in enumerate(roles.needed, 1)}
    places = columns.locate([str(i + 1) for i in range(width)], roles, given, source)
    # Lines above are a title only if marked as comments; otherwise they count as malformed.
    above = tuple(filled(row) for row in rows[:at] if row[0].startswith("#"))
    return Layout(delimiter, width, tuple(places.items()), None, above)


def _is_header(rows: list[list[str]], roles: columns.Roles, time_at: int | None) -> bool:
    """A trace's header has no time in it; an edge list's has words above numbers."""
    first = rows[0]
    if "t" in roles.needed:
        cells = first if time_at is None else first[time_at : time_at + 1]
        return not any(re.search(r"^[-+.]?\d|\d:\d\d", cell) for cell in cells)
    if columns.recognised(first, roles, {}):
        return True
    words = not any(cell.isdecimal() for cell in first)
    return words and len(rows) > 1 and all(c.isdecimal() for row in rows[1:] for c in row[:2])
