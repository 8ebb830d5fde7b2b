"""Which column plays which role."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from cem_spark.errors import InputError
from cem_spark.reading.platforms import collector_of, plain


class MissingColumn(InputError):
    pass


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
        pid="pid postid tweetid statusid messageid contentid idstr id 微博id",
        t="t timestamp timestampshare createdat time datetime ts timestampms timeus date "
        "tweettime timestamputc 发布时间 完整日期",
        uid="uid userid authorid accountid useridstr user author account username screenname "
        "用户id",
        rid="rid repostid referencedtweetsretweetedid retweetid retweettweetid retweetedstatusid "
        "retweetedid repostof retweetof originalid originalpostid rootid objectid parentid "
        "retweetstatusid retweetedtweetid 源微博id",
    ),
    _names(
        author="retweeteduserid retweetuserid retweetedstatususerid retweetorquoteuserid 源用户id",
        kind="tweettype referencedtweetstype referencedtweettype referencetype isretweet isrepost "
        "posttype type isquote",
    ),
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
# What a column's name may hint at, and what rules it out. Only for advice, never for reading.
HINTS = {
    "rid": (
        r"retweet|repost|reblog|share|parent|origin|fwd|forward|source|ref|^rt",
        r"count|user|author|name|time|date|^is|at$",
    ),
    "t": (r"time|date|created|when|posted|published", r"user|account|zone|retweet|repost|collect"),
    "uid": (
        r"user|author|account|channel|sender|who|handle|from",
        r"count$|retweet|repost|fwd|forward|repl|creat",
    ),
    "pid": (r"id$|^ur[il]$", r"user|author|account|channel|retweet|repost|repl|quot|conversation"),
}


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
    header: Sequence[str], roles: Roles, given: dict[str, str], source: str, may_lack: str = ""
) -> dict[str, int]:
    """Each role's position in `header`."""
    spelled = [plain(name) for name in header]
    found: dict[str, int] = {}
    collector = collector_of(header) if "rid" in roles.needed else None
    for role, name in given.items():
        matches = [i for i, n in enumerate(header) if n == name]
        matches = matches or [i for i, n in enumerate(spelled) if n == plain(name)]
        if not matches and name.isdecimal() and 1 <= int(name) <= len(header):
            matches = [int(name) - 1]
        if not matches:
            raise MissingColumn(
                f"{roles.flag} names {name!r}, which {source} lacks. Use one of its columns: "
                f"{_listed(header)}."
            )
        found[role] = _only(matches, header, roles, source)
    if len(set(found.values())) < len(found):
        raise InputError(f"{roles.flag} gives one column two roles. Name a column for each.")
    own = collector.columns if collector else {}
    if "rid" in found and spelled[found["rid"]] != plain(own.get("rid", "")):
        own = {role: name for role, name in own.items() if role in roles.needed}
    usual = {**roles.needed, **roles.optional}
    for role in dict.fromkeys([*own, *usual]):
        names = (*([plain(own[role])] if role in own else []), *usual.get(role, ()))
        free = {name for i, name in enumerate(spelled) if i not in found.values()}
        best = next((name for name in names if name in free), None)
        if role in found or best is None:
            continue
        if {"date", "time"} <= free and best == "time":
            raise InputError(
                f"{source} has both a date and a time column. Join them into one, or choose one "
                f"with {roles.flag} t=NAME."
            )
        matches = [i for i, n in enumerate(spelled) if n == best]
        found[role] = matches[0] if role == "kind" else _only(matches, header, roles, source)
    missing = [role for role in roles.needed if role not in found and role != may_lack]
    if missing:
        raise MissingColumn(
            f"{source} has no column for {', '.join(missing)}; its columns are {_listed(header)}. "
            f"Name them with {roles.flag} {_advice(header, roles, found, given)}."
        )
    return found


def _advice(
    header: Sequence[str], roles: Roles, found: dict[str, int], given: dict[str, str]
) -> str:
    """The flag's value, with a column for each missing role where just one suggests itself."""
    free = [name for i, name in enumerate(header) if i not in found.values()]
    advice = dict(given)
    for role in sorted(roles.needed.keys() - found, key=lambda role: [*HINTS, role].index(role)):
        hint, unless = HINTS.get(role, ("$^", ""))
        fitting = [n for n in free if re.search(hint, plain(n)) and not re.search(unless, plain(n))]
        fitting = [name for name in fitting if plain(name).endswith("id")] or fitting
        advice[role] = fitting[0] if len(fitting) == 1 else "NAME"
        free = [name for name in free if name != advice[role]]
    ordered = (role for role in (*roles.needed, *roles.optional) if role in advice)
    return shlex.quote(",".join(f"{role}={advice[role]}" for role in ordered))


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
