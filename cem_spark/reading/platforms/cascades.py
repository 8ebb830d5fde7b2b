"""Research data with one cascade a line: pairs of a user and a time, or DeepHawkes's paths."""

import re
from collections.abc import Iterator

from cem_spark.reading.platforms.base import Post
from cem_spark.reading.times import SECOND, TimeReader

PAIRS, PATHS = "cascades", "cascade-paths"
_USER, _TIME = r"[^\s,:;]+", r"\d+(?:\.\d+)?"
# How a user is joined to their time, and one pair to the next.
_JOINTS = ((" +", r" *[,;\t] *"), (",", r"\s+"), (":", r"\s+"), (":", " *, *"))
_PATH_LINE = re.compile(rf"([^\t]+)\t([^\t]+)\t([^\t]+)\t\d+\t((?:[^\s:]+:(?:-1|{_TIME}) *)+)")


def trimmed(line: str) -> str:
    """Without what a spreadsheet adds."""
    return line.replace('"', "").strip(" \t\r,;")


def format_of(lines: list[str]) -> str | None:
    """Where at least half of a file's first lines are cascades."""
    lines = list(filter(None, map(trimmed, lines[:50])))
    if not lines:
        return None
    if sum(bool(_PATH_LINE.fullmatch(line)) for line in lines) >= len(lines) / 2:
        return PATHS
    sizes = [len(hits) for hits in map(_hits, lines) if hits]
    return PAIRS if len(sizes) >= len(lines) / 2 and max(sizes) > 1 else None


def _hits(line: str) -> list[tuple[str, str]] | None:
    """(user, time) for each. The line may start with the cascade's id."""
    for inner, outer in _JOINTS:
        own_id = r"^[^\s,:]+\t" if inner == " +" else r"^[^\s,:]+\s+"
        cells = re.split(outer, re.sub(own_id, "", line))
        # MS-HGAT's files may start with `author reposter time`.
        if inner == " +" and re.fullmatch(f"{_USER} {_USER} {_TIME}", cells[0]):
            author, reposter, time = cells[0].split()
            cells[:1] = [f"{author} {time}", f"{reposter} {time}"]
        pair = re.compile(f"({_USER}){inner}({_TIME})")
        if pair.fullmatch(cells[0]) and all(found := list(map(pair.fullmatch, cells))):
            return [(hit[1], hit[2]) for hit in found if hit]
    return None


def pairs(line: str, name: str) -> Iterator[Post]:
    """The earliest user stands for the author; of tied ones, the first in the line."""
    if (hits := _hits(line)) is None:
        raise ValueError(line)
    for i, (user, t) in enumerate(sorted(hits, key=lambda hit: float(hit[1]))):
        yield Post(f"{name}.{i}", t, user, f"{name}.0" if i else None)


def paths(line: str) -> Iterator[Post]:
    """The post, its author, its time, a count, and `author/parent/user:delay` for each user."""
    if (found := _PATH_LINE.fullmatch(line)) is None:
        raise ValueError(line)
    pid, author, published, entries = found.groups()
    if (start := TimeReader().parse(published, "time", {})) is None:
        raise ValueError(published)
    yield Post(pid, _seconds(start), author)
    for i, entry in enumerate(entries.split()):
        path, _, delay = entry.rpartition(":")
        *before, user = path.split("/")
        if before or user != author:
            # A delay of -1 is unknown, so that repost alone is malformed.
            t = None if delay == "-1" else _seconds(start + round(float(delay) * SECOND))
            yield Post(f"{pid}:{i}", t, user, pid, via_user=before[-1] if before else None)


def _seconds(nanoseconds: int) -> str:
    seconds, rest = divmod(nanoseconds, SECOND)
    return f"{seconds}.{rest:09}" if rest else str(seconds)
