"""The delimiter, title, header and width of delimited text, found from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from cem_spark.errors import InputError
from cem_spark.reading import columns
from cem_spark.reading.delimited import SPACES, Layout, filled, has_backslashes, records
from cem_spark.reading.sample import SAMPLE_ROWS, Sample

DELIMITERS = (",", "\t", ";", "|", "\x01", SPACES)  # Hive writes \x01
SNIFFED_ROWS = 200
Fetch = Callable[[str], list[list[str]]]  # the first rows, for a delimiter


@dataclass(frozen=True)
class Table:
    """Delimited text, before its columns have roles."""

    delimiter: str
    header: list[str] | None
    width: int
    above: tuple[tuple[str, ...], ...]
    sample: Sample  # without a header, its columns are called by their positions

    def layout(self, lines: list[str], places: tuple[tuple[str, int], ...]) -> Layout:
        header = None if self.header is None else tuple(self.header)
        backslashes = has_backslashes(lines, self.delimiter, self.width)
        return Layout(self.delimiter, self.width, places, header, self.above, backslashes)


def sniff(
    lines: list[str],
    roles: columns.Roles,
    given: dict[str, str],
    source: str,
    keys: Sequence[str],
    rows: int = SAMPLE_ROWS,
    narrowest: int = 3,
) -> Table:
    """`keys` are the columns that the file's folders hold. The sample has up to so many `rows`.

    A trace may have as few columns as `narrowest`: a table of shares has no pid.
    """
    samples = {delimiter: _sample(lines, delimiter) for delimiter in DELIMITERS}
    fetch = partial(_sample, lines, count=rows + SNIFFED_ROWS)
    scored = [
        (columns.recognised([*row, *keys], roles, given), -i, delimiter)
        for delimiter, own in samples.items()
        for i, row in enumerate(own[:30])
        if _fits(row, own[i + 1 :])
        and (delimiter != SPACES or not row[0].startswith("#"))
        and columns.recognised(row, roles, given)
    ]
    score, row, delimiter = max(scored, key=lambda entry: entry[:2], default=(0, 0, ","))
    if score < min(2, len(roles.needed)):
        return _without_known_header(fetch, samples, roles, given, source, narrowest)
    return _with_header(fetch, samples[delimiter], delimiter, -row, source)


def _sample(lines: list[str], delimiter: str, count: int = SNIFFED_ROWS) -> list[list[str]]:
    rows = (row for row in records(lines, delimiter) if isinstance(row, list) and any(row))
    return list(islice(rows, count))


def _fits(header: list[str], below: list[list[str]]) -> bool:
    """A title can mention the columns too, but the rows below it have another width."""
    return not below or any(len(filled(header)) <= len(row) <= len(header) + 1 for row in below)


def _with_header(
    fetch: Fetch, rows: list[list[str]], delimiter: str, at: int, source: str
) -> Table:
    header, below = rows[at], rows[at + 1 :]
    if below and all(len(row) == len(header) + 1 and row[-1] for row in below):
        if not all(row[0].isdecimal() for row in below) or len({r[0] for r in below}) < len(below):
            raise InputError(
                f"The rows of {source} have one cell more than its header. Name every column."
            )
        header = ["", *header]  # R leaves its row names out of the header
    above = tuple(filled(row) for row in rows[: at + 1])
    sample = Sample(header, lambda: fetch(delimiter)[at + 1 :])
    return Table(delimiter, header, len(header), above, sample)


def _without_known_header(
    fetch: Fetch,
    samples: dict[str, list[list[str]]],
    roles: columns.Roles,
    given: dict[str, str],
    source: str,
    narrowest: int,
) -> Table:
    needed = len(roles.needed)
    widest = max((len(row) for d in DELIMITERS if d != SPACES for row in samples[d]), default=0)
    if widest < narrowest:
        widest = max(map(len, samples[SPACES]), default=0)
    if roles.of_trace and narrowest <= widest < needed:
        needed = widest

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
        if roles.of_trace and not given:  # a title may be padded to the table's width
            below = range(at, min(at + 30, len(rows)))
            headers = (
                i for i in below if len(rows[i]) == width and _is_header([rows[i]], roles, None)
            )
            at = max(headers, key=lambda i: len(filled(rows[i])))
        return _with_header(fetch, rows, delimiter, at, source)
    # Lines above are a title only if marked as comments; otherwise they count as malformed.
    above = tuple(filled(row) for row in rows[:at] if row[0].startswith("#"))
    positions = [str(i + 1) for i in range(width)]
    sample = Sample(positions, lambda: fetch(delimiter)[at:])
    return Table(delimiter, None, width, above, sample)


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
