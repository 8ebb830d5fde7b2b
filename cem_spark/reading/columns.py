"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cem_spark.errors import InputError
from cem_spark.reading import kinds, paths, platforms
from cem_spark.reading.platforms import collector_of, plain
from cem_spark.reading.platforms.base import Collector
from cem_spark.reading.sample import Sample
from cem_spark.settings import ReadOptions


class MissingColumn(InputError):
    """For a trace, the message lacks the cure, which takes a search of the values."""

    file: str | None = None


@dataclass(frozen=True)
class Roles:
    """Each role's usual names, best first, in the spelling of `plain`."""

    needed: dict[str, tuple[str, ...]]
    optional: dict[str, tuple[str, ...]]
    flag: str | None  # the option that names the columns, if there is one
    collectors: tuple[Collector, ...] = ()

    @property
    def of_trace(self) -> bool:
        return "rid" in self.needed

    @property
    def of_graph(self) -> bool:
        return "dst" in self.needed


def _names(**spaced: str) -> dict[str, tuple[str, ...]]:
    return {role: tuple(names.split()) for role, names in spaced.items()}


# These add to a row and can never cost one: whatever is wrong with their text is passed over.
LENIENT = (*kinds.ROLES, "album", "via", "via_user", "followers", "following", "name")
_OF_USER = ("", "user", "author", "account", "publicmetrics", "authorpublicmetrics")


def _of_user(*names: str) -> tuple[str, ...]:
    return tuple(owner + name for name in names for owner in _OF_USER)


_PROFILE = {
    "followers": _of_user(
        "followerscount", "followercount", "nfollowers", "numfollowers", "followers", "粉丝数"
    ),
    # Twitter's own `following` says whether the collecting account follows, so it comes late.
    "following": _of_user(
        *("friendscount", "followingcount", "followscount", "followeescount", "nfollowing"),
        *("numfollowing", "friends", "followees", "following", "follows", "关注数"),
    ),
    "name": _of_user("screenname", "username", "handle", "acct", "用户昵称", "name"),
}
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
        "posttype type isquote kind action actiontype event eventtype interaction interactiontype",
        posted="",
        album="groupedid mediagroupid",
        via="via viaid viapid",
        via_user="viauser viauserid viauid",
    )
    | _PROFILE,
    "--columns",
    platforms.COLLECTORS,
)
GRAPH = Roles(
    _names(
        src="src source from followee followeeid followed leader",
        dst="dst target to follower followerid destination",
    ),
    _names(score="q score weight", sigma="sigma"),  # sigma only marks edges that we inferred
    None,
    platforms.LIST_COLLECTORS,
)
EVERY_COLUMN = Roles({}, {}, None)  # for a query, whose result alone has roles
USERS = Roles({"uid": (*TRACE.needed["uid"], "did", "dst", "id")}, {}, None)
_PROFILE_IDS = "uid userid authorid accountid useridstr did idstr id 用户id"
PROFILES = Roles({"uid": (*_PROFILE_IDS.split(), *TRACE.needed["uid"])}, _PROFILE, None)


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
    named = ",".join(f"{role}=NAME" for role in roles.needed)
    return f"{named}, where dst is the follower" if roles.of_graph else named


def recognised(header: Sequence[str], roles: Roles, given: dict[str, str]) -> int:
    """How many needed roles the header names."""
    if not roles.of_trace and collector_of(header, roles.collectors):
        return len(roles.needed)
    present = {plain(name) for name in header}
    named = {
        r for r, name in given.items() if not name.isdecimal() and places_of(header, name, False)
    }
    return sum(role in named or bool(present & set(own)) for role, own in roles.needed.items())


def may_lack(roles: Roles, options: ReadOptions) -> tuple[str, ...]:
    """A table of shares has no pid. It is read only when the flags say where its authors are."""
    given = chosen(options.columns, roles)
    finds_authors = options.first_sharer or ("rid" in given and given.keys() & {"author", "kind"})
    return ("pid",) if roles.of_trace and finds_authors else ()


def locate(
    sample: Sample,
    roles: Roles,
    given: dict[str, str],
    source: str,
    folder_keys: Sequence[str] = (),
    may_lack: Sequence[str] = (),
) -> dict[str, int]:
    """Each role's position in the sample's header, which is followed by the `folder_keys`."""
    header = [*sample.header, *folder_keys]
    found: dict[str, int] = {}
    absent = []
    for role, name in given.items():
        if matches := places_of(sample.header, name) or places_of(header, name):
            found[role] = _only(matches, header, roles, source)
        else:
            absent.append(name)
    if len(set(found.values())) < len(found) and not roles.of_trace:
        raise InputError(f"{roles.flag} gives one column two roles. Name a column for each.")

    for names_to_search in (sample.header, header):
        for role, names in _usual_names(sample.header, roles, found).items():
            if role not in found and role not in given:
                place = _by_usual_name(sample, names_to_search, role, names, found, roles, source)
                found |= {} if place is None else {role: place}

    missing = [role for role in roles.needed if role not in found and role not in may_lack]
    if not (absent or missing):
        return _refined(sample, header, roles, given, found) if roles.of_trace else found
    cause = f"{source} has no column for {', '.join(missing)}"
    if absent:
        cause = f"{roles.flag} names {absent[0]!r}, which {source} lacks"
    found = {role: place for role, place in found.items() if role in given or role not in LENIENT}
    raise MissingColumn(
        f"{cause}; its columns are {listed(header)}. {shown_in(sample, header, found)}"
        + cure(roles)
    )


def _refined(
    sample: Sample,
    header: Sequence[str],
    roles: Roles,
    given: dict[str, str],
    found: dict[str, int],
) -> dict[str, int]:
    """With the kinds that the values show, and without the profile of the reposted user."""

    def owner(role: str) -> list[str]:
        return re.findall("[A-Z]?[a-z]+", header[found[role]])[:1]

    if "author" in given and owner("author") != owner("uid"):
        theirs = [
            r for r in _PROFILE if r in found and r not in given and owner(r) == owner("author")
        ]
        found = {role: place for role, place in found.items() if role not in theirs}
    width = len(sample.header)
    free = [place for place in range(width) if place not in found.values()]
    is_known = "kind" in given or collector_of(header, roles.collectors)
    if not free or is_known or found.get("rid", width) >= width:
        return found
    named = [found["kind"]] if found.get("kind", width) < width else []
    telling = kinds.columns_in(sample, [*named, *free], found["rid"], found["t"])
    if named and telling and plain(header[telling[0]]) in kinds.TEXTS:
        return found
    return found | dict(zip(kinds.ROLES, telling, strict=False))


def renamed_rid(sample: Sample, found: dict[str, int]) -> str:
    """For a file that lacks the rid of the others: a column that may be it under a new name."""
    pids = set(sample.values(found["pid"])) if "pid" in found else set()
    for place, name in enumerate(sample.header):
        values = {value for value in sample.values(place) if len(value) > 2}
        if place in found.values() or re.search("repl|quot|conversation|thread|count", plain(name)):
            continue
        is_sparse = 0 < len(sample.values(place)) < len(sample.rows)
        is_called_so = re.search(f"({kinds.REPOST_WORDS}).*(id|of)$", plain(name))
        if values and (is_called_so or (is_sparse and values & pids)):
            return name
    return ""


def renaming(file: str, lacked: str, stand_in: str = "") -> InputError:
    has = f", and has {stand_in!r} in its place" if stand_in else ""
    return InputError(
        f"{file} lacks the column {lacked!r} of the other files{has}, so its rows would be lost. "
        "Name the column alike in all files, or join the two with --sql and coalesce."
    )


def cure(roles: Roles) -> str:
    if roles.of_trace:
        return ""
    if roles.flag:
        return f"Name them with {roles.flag} {_example(roles)}."
    follower = ", where dst is the follower" if roles.of_graph else ""
    return f"Head them {', '.join(roles.needed)}{follower}."


def shown(names: dict[str, str], examples: dict[str, str]) -> str:
    """Which column got which role, each with one of its values."""

    def one(role: str) -> str:
        name = names.get(role)
        column = "" if name is None else f" = column {name}" if name.isdecimal() else f" = {name!r}"
        example = f"such as {examples[role][:60]!r}" if role in examples else "no value"
        return f"{'dst, the follower' if role == 'dst' else role}{column} ({example})"

    order = [*TRACE.needed, *GRAPH.needed]
    roles = sorted({**examples, **names}, key=lambda role: [*order, role].index(role))
    return ", ".join(map(one, roles))


def shown_in(sample: Sample, header: Sequence[str], found: dict[str, int]) -> str:
    names = {role: header[place] or str(place + 1) for role, place in found.items()}
    examples = {role: value for role, place in found.items() if (value := sample.example(place))}
    return f"Taken so far: {shown(names, examples)}. " if found else ""


def places_of(header: Sequence[str], name: str, positions: bool = True) -> list[int]:
    """By its exact name, else in any case and punctuation, else by position."""
    for own in dict.fromkeys([name, paths.column_of(name)]):
        matches = [i for i, other in enumerate(header) if other == own]
        matches = matches or [i for i, other in enumerate(header) if plain(other) == plain(own)]
        if matches:
            return matches
        if positions and own.isdecimal() and 1 <= int(own) <= len(header):
            return [int(own) - 1]
    return []


def _usual_names(
    header: Sequence[str], roles: Roles, found: dict[str, int]
) -> dict[str, tuple[str, ...]]:
    """By role, with a collector's own names first."""
    usual = {**roles.needed, **roles.optional}
    collector = collector_of(header, roles.collectors)
    theirs = collector.columns if collector else {}
    rid = found.get("rid", len(header))
    if rid < len(header) and plain(header[rid]) != plain(theirs.get("rid", "")):
        # The collector's other columns describe its own rid, not the one that the user chose.
        theirs = {role: name for role, name in theirs.items() if role in roles.needed}
    first = {role: (plain(name), *usual.get(role, ())) for role, name in theirs.items()}
    return {**first, **{role: names for role, names in usual.items() if role not in first}}


def _by_usual_name(
    sample: Sample,
    header: Sequence[str],
    role: str,
    names: tuple[str, ...],
    found: dict[str, int],
    roles: Roles,
    source: str,
) -> int | None:
    free = {i: plain(name) for i, name in enumerate(header) if i not in found.values()}
    best = next((name for name in names if name in free.values()), None)
    if best is None:
        return None
    if best == "time" and "date" in free.values():
        raise InputError(
            f"{source} has both a date and a time column. {shown_in(sample, header, found)}Join "
            f"them into one, or choose one with {roles.flag} t=NAME."
        )
    matches = [i for i, name in free.items() if name == best]
    return matches[0] if role in LENIENT else _only(matches, header, roles, source)


def _only(matches: list[int], header: Sequence[str], roles: Roles, source: str) -> int:
    # twarc's CSV has the tweet's author_id beside its nested author.id; MongoDB adds _id to id.
    matches = [i for i in matches if not re.search(r"\.|^_", header[i])] or matches
    if len(matches) > 1:
        places = " and ".join(str(i + 1) for i in matches)
        by_position = f", or choose by position with {roles.flag}" if roles.flag else ""
        raise InputError(
            f"Column {header[matches[0]]!r} is in {source} more than once, at positions {places}. "
            f"Remove one{by_position}."
        )
    return matches[0]


def listed(header: Sequence[str]) -> str:
    names = [repr(name[:40]) for name in header[:30]]
    return ", ".join([*names, "..."] if len(header) > 30 else names)
