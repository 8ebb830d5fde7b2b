"""What to tell a user whose trace's columns are unclear. Each guess is tested on the values."""

import re
import shlex
from collections.abc import Iterable

from cem_spark.reading.platforms import plain
from cem_spark.reading.sample import Sample

ROLES = ("pid", "t", "uid", "rid")
# What a column's name may hint at, and what rules it out. Only for advice, never for reading.
HINTS = {
    "pid": (r"id$|^ur[il]$", r"user|author|account|channel|retweet|repost|repl|quot|conversation"),
    "t": (r"time|date|created|when|posted|published", r"user|account|zone|retweet|repost|collect"),
    "uid": (
        r"user|author|account|channel|sender|who|handle|from",
        r"count$|retweet|repost|fwd|forward|repl|creat",
    ),
    "rid": (
        r"retweet|repost|reblog|share|parent|origin|fwd|forward|source|ref|^rt",
        r"count|user|author|name|time|date|^is|edat$|repl|quot|conversation|(tweet|post|share)s$",
    ),
}
Places = dict[str, int]


def for_missing_roles(sample: Sample, found: Places, given: dict[str, str]) -> str:
    """The --columns to pass, or why there is none."""
    guessed = {**found, **_ids_that_match(sample, found, given)}
    for role in ("t", "rid", "pid", "uid"):
        fitting = [] if role in guessed else _candidates(sample, role, guessed)
        if role == "rid" and role not in guessed and not fitting and sample.rows:
            return _unusable(sample, guessed)
        if len(fitting) == 1:
            guessed[role] = fitting[0]
    changed = {role: place for role, place in guessed.items() if found.get(role) != place}
    named = {role: "NAME" for role in ROLES if role not in guessed}
    return f"Name them with {_flag(sample, {**given, **named}, changed)}."


def for_unmatched_rids(sample: Sample, found: Places, given: dict[str, str]) -> tuple[str, bool]:
    """Which other column would make rids match pids, if any, and whether the sample proves it."""
    if "pid" not in found or "rid" not in found:
        return "", False
    pid, rid = found["pid"], found["rid"]
    if sample.matches(pid, rid):
        return "", False
    row_number = f"Column {_name(sample, pid)} was taken for pid, and is only a row number. "
    lead = row_number if sample.is_row_number(pid) else ""
    free = _free(sample, found)
    if (better := _best(sample, [(other, rid) for other in free])) is not None:
        cure = _flag(sample, given, {"pid": better[0]})
        return f"{lead}The rids match column {_name(sample, better[0])}: pass {cure}.", True
    pairs = [(pid, other) for other in free if not _ruled_out(sample, other, "rid")]
    if (better := _best(sample, pairs)) is not None:
        cure = _flag(sample, given, {"rid": better[1]})
        return (
            f"The ids of reposted posts are in column {_name(sample, better[1])}: pass {cure}.",
            True,
        )
    alike = [c for c in free if sample.shaped_alike(c, rid) and _may_be_pid(sample, c)]
    if len(alike) == 1 and not sample.shaped_alike(pid, rid):
        cure = _flag(sample, given, {"pid": alike[0]})
        return (
            f"{lead}The rids look like the ids in column {_name(sample, alike[0])}: try {cure}.",
            False,
        )
    return "", False


def for_unreadable_times(sample: Sample, found: Places, given: dict[str, str]) -> str:
    if "t" not in found or sample.holds_readable_times(found["t"]):
        return ""
    fitting = _candidates(sample, "t", found)
    if len(fitting) != 1:
        return ""
    cure = _flag(sample, given, {"t": fitting[0]})
    return f"Column {_name(sample, fitting[0])} looks like the time: pass {cure}."


def is_in_the_papers_order(sample: Sample) -> bool:
    """Whether four columns without a header can be pid, t, uid, rid."""
    if sample.matches(0, 3):
        return True
    time_is_elsewhere = not sample.looks_like_times(1) and any(
        sample.looks_like_times(column) for column in (0, 2, 3)
    )
    rid_can_be_an_id = sample.holds_ids(3) or not sample.is_full(3)
    # Ids can be of an epoch's size too, but then rid, which holds ids, would be as well.
    return not time_is_elsewhere or (rid_can_be_an_id and not sample.looks_like_times(2))


def _ids_that_match(sample: Sample, found: Places, given: dict[str, str]) -> Places:
    """pid and rid, where the values of some pair of columns prove them."""
    free = _free(sample, found)
    rids = (
        [found["rid"]] if "rid" in found else [c for c in free if not _ruled_out(sample, c, "rid")]
    )
    pids = [found["pid"]] if "pid" in found else []
    if "pid" not in given:
        pids += [column for column in free if sample.is_unique(column)]
    best = _best(sample, [(pid, rid) for pid in pids for rid in rids if pid != rid])
    return {} if best is None else {"pid": best[0], "rid": best[1]}


def _best(sample: Sample, pairs: Iterable[tuple[int, int]]) -> tuple[int, int] | None:
    """The (pid, rid) with the most matches, and of equal ones the first; None if none has any."""
    best = max(pairs, key=lambda pair: sample.matches(*pair), default=None)
    return best if best is not None and sample.matches(*best) else None


def _candidates(sample: Sample, role: str, taken: Places) -> list[int]:
    """The columns whose values allow the role. Of several, those whose names hint at it."""
    free = [column for column in _free(sample, taken) if not _ruled_out(sample, column, role)]
    hinted = [c for c in free if re.search(HINTS[role][0], plain(sample.header[c]))]
    if not sample.rows:
        return hinted
    if role == "t":
        readable = [column for column in hinted if sample.holds_readable_times(column)]
        dated = [column for column in free if sample.looks_like_times(column)]
        return [column for column in readable if column in dated] or dated or readable
    if role == "rid":
        # Originals may all come first, so a blank column is judged by its name.
        named = [c for c in hinted if sample.holds_ids(c) or not sample.values(c)]
        pid = taken.get("pid")
        alike = [c for c in free if pid is not None and sample.shaped_alike(c, pid)]
        return _ids_first(sample, named) or [c for c in alike if not sample.is_full(c)]
    if role == "pid":
        possible = [column for column in free if _may_be_pid(sample, column)]
        possible = [c for c in possible if not sample.is_row_number(c)] or possible
    else:
        possible = [c for c in free if sample.is_full(c) and not sample.looks_like_times(c)]
        possible = [c for c in possible if not sample.is_row_number(c)] or possible
    return _ids_first(sample, [column for column in hinted if column in possible]) or possible


def _unusable(sample: Sample, guessed: Places) -> str:
    time = (
        f"Column {_name(sample, guessed['t'])} looks like the time, but n"
        if "t" in guessed
        else "N"
    )
    has_ids = "pid" in guessed or any(
        _may_be_pid(sample, c) and sample.looks_like_times(c) is False
        for c in _free(sample, guessed)
    )
    lacking = "the reposted post's id" if has_ids else "post ids"
    return (
        f"{time}o column of its first {len(sample.rows):,} rows can hold {lacking}, so this export "
        "cannot be used: it does not say which post each repost is of. Collect that field too. (If "
        "a column does hold it, name it with --columns rid=NAME.)"
    )


def _may_be_pid(sample: Sample, column: int) -> bool:
    distinct = len(set(sample.values(column))) >= 0.9 * len(sample.rows)
    return distinct and sample.holds_ids(column) and not _ruled_out(sample, column, "pid")


def _ids_first(sample: Sample, columns: list[int]) -> list[int]:
    return [c for c in columns if plain(sample.header[c]).endswith("id")] or columns


def _ruled_out(sample: Sample, column: int, role: str) -> bool:
    return bool(re.search(HINTS[role][1], plain(sample.header[column])))


def _free(sample: Sample, taken: Places) -> list[int]:
    return [column for column in range(len(sample.header)) if column not in taken.values()]


def _name(sample: Sample, column: int) -> str:
    name = sample.header[column] or str(column + 1)
    return name if name.isdecimal() else repr(name)


def _flag(sample: Sample, given: dict[str, str], changed: Places) -> str:
    """A name that the flag could not carry gives way to its position."""
    names = dict(given)
    for role, column in changed.items():
        name = sample.header[column]
        usable = name and "," not in name and sample.header.count(name) == 1
        names[role] = name if usable else str(column + 1)
    ordered = sorted(names, key=lambda role: [*ROLES, role].index(role))
    return "--columns " + shlex.quote(",".join(f"{role}={names[role]}" for role in ordered))
