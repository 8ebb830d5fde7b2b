"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cem_spark.errors import InputError


@dataclass(frozen=True)
class Roles:
    """Each role's usual names, best first, in the spelling of `plain`."""

    needed: dict[str, tuple[str, ...]]
    optional: dict[str, tuple[str, ...]]
    flag: str  # the option that names the columns


def _names(**spaced: str) -> dict[str, tuple[str, ...]]:
    return {role: tuple(names.split()) for role, names in spaced.items()}


TRACE = Roles(
    _names(
        pid="pid postid tweetid statusid messageid contentid idstr id",
        t="t timestamp timestampshare createdat time datetime ts timestampms timeus date",
        uid="uid userid authorid accountid useridstr user author account username screenname",
        rid="rid repostid referencedtweetsretweetedid retweetid retweettweetid retweetedstatusid "
        "retweetedid repostof retweetof originalid originalpostid rootid objectid parentid",
    ),
    _names(author="retweeteduserid retweetuserid retweetedstatususerid"),
    "--columns",
)
GRAPH = Roles(
    _names(
        src="src source from followee followeeid followed leader",
        dst="dst target to follower followerid destination",
    ),
    _names(score="q score weight"),
    "--graph-columns (--truth-columns for the true graph)",
)
USERS = Roles({"uid": (*TRACE.needed["uid"], "did", "dst", "id")}, {}, "a header")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def chosen(text: str | None, roles: Roles) -> dict[str, str]:
    """The user's `role=column` list; a bare list names the needed roles in order."""
    if not text:
        return {}
    parts = [part.strip() for part in text.split(",")]
    if len(parts) == len(roles.needed) and "=" not in text:
        return dict(zip(roles.needed, parts, strict=True))
    pairs = {role.strip(): name.strip() for role, _, name in (p.partition("=") for p in parts)}
    if pairs.keys() - {*roles.needed, *roles.optional} or not all(pairs.values()):
        raise InputError(f"{roles.flag} is {text!r}; write it as {_example(roles)}.")
    return pairs


def _example(roles: Roles) -> str:
    return ",".join(f"{role}=NAME" for role in roles.needed)


def recognised(header: Sequence[str], roles: Roles, given: dict[str, str]) -> int:
    """How many needed roles the header names."""
    present = {plain(name) for name in header}
    named = {role: plain(name) for role, name in given.items() if not name.isdecimal()}
    return sum(bool(present & {*names, named.get(role)}) for role, names in roles.needed.items())


def locate(
    header: Sequence[str], roles: Roles, given: dict[str, str], source: str
) -> dict[str, int]:
    """Each role's position in `header`."""
    spelled = [plain(name) for name in header]
    found: dict[str, int] = {}
    for role, name in given.items():
        matches = [i for i, n in enumerate(header) if n == name]
        matches = matches or [i for i, n in enumerate(spelled) if n == plain(name)]
        if not matches and name.isdecimal() and 1 <= int(name) <= len(header):
            matches = [int(name) - 1]
        if not matches:
            raise InputError(
                f"{roles.flag} names {name!r}, which {source} lacks. Use one of its columns: "
                f"{_listed(header)}."
            )
        found[role] = _only(matches, header, roles, source)
    if len(set(found.values())) < len(found):
        raise InputError(f"{roles.flag} gives one column two roles. Name a column for each.")
    for role, names in {**roles.needed, **roles.optional}.items():
        free = {name for i, name in enumerate(spelled) if i not in found.values()}
        best = next((name for name in names if name in free), None)
        if role in found or best is None:
            continue
        if {"date", "time"} <= free and best == "time":
            raise InputError(
                f"{source} has both a date and a time column. Join them into one, or choose one "
                f"with {roles.flag} t=NAME."
            )
        found[role] = _only([i for i, n in enumerate(spelled) if n == best], header, roles, source)
    missing = [role for role in roles.needed if role not in found]
    if missing:
        raise InputError(
            f"{source} has no column for {', '.join(missing)}; its columns are {_listed(header)}. "
            f"Name them with {roles.flag} {_example(roles)}."
        )
    return found


def _only(matches: list[int], header: Sequence[str], roles: Roles, source: str) -> int:
    # twarc's CSV has the tweet's author_id beside its nested author.id.
    matches = [i for i in matches if "." not in header[i]] or matches
    if len(matches) > 1:
        places = " and ".join(str(i + 1) for i in matches)
        raise InputError(
            f"Column {header[matches[0]]!r} is in {source} more than once, at positions {places}. "
            f"Remove one, or choose by position with {roles.flag}."
        )
    return matches[0]


def _listed(header: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in header[:30]) + (
        ", ..." if len(header) > 30 else ""
    )
