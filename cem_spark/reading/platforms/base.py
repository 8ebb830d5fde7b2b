"""What a platform's file provides: adapters for its JSON, and the tables that collectors write."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple


class Post(NamedTuple):
    """JSON numbers arrive as text, so that no id is ever a float."""

    pid: Any
    t: Any
    uid: Any
    rid: Any = None  # quotes and replies are originals
    recovered: bool = False  # an original that a repost embeds or names
    kind: str | None = None  # "retweet" if its text says so, whether or not it names the post
    replayed: bool = False  # t is the record's own, since the event's was that of a later crawl
    via: Any = None  # the repost that it came through
    via_user: Any = None  # or that one's user


class Profile(NamedTuple):
    """A user as a record shows them."""

    uid: Any
    followers: Any = None
    following: Any = None
    name: Any = None


# The marks of a list: a page, a failed request, and a page that holds nobody.
PAGE, ERROR, EMPTY_PAGE = "page", "error", "empty page"
PARTIAL = "partial"  # the mark of a list from a server that knows only some of it
UNDONE = "undone"  # the mark of a follow that was deleted


class Follow(NamedTuple):
    """An edge, in which dst follows src; or with a `mark`, a fact about the lists."""

    src: Any = None
    dst: Any = None
    owner: Any = None  # whose list it is in, if it is in one
    of_followers: bool = False  # that list is of the owner's followers
    mark: str | None = None  # one of the marks above
    cursor: Any = None  # that the page answers: empty for the first, None if the format is silent
    next_cursor: Any = None  # None for the last page
    record: Any = None  # the follow's own id, by which it may be undone
    page_size: int | None = None  # where only a page that is not full shows a list's end
    page_number: int | None = None  # where only the file's name shows a page's place
    version: int | None = None  # where each new list of an owner replaces the earlier ones


@dataclass
class ListFile:
    """Where some pages are, for those that do not name their owner."""

    path: str
    open_list: str | None = None  # the owner of the page before, if that was not the last
    of_followers: bool = False  # that list is of the owner's followers
    owner: str | None = None  # where another file names them


Record = dict[str, Any]
Adapter = Callable[[Record], Iterator[Post | Profile]]


@dataclass(frozen=True)
class JsonFormat:
    name: str  # as --format spells it
    recognises: Callable[[Record], bool]
    posts: Adapter


@dataclass(frozen=True)
class ListFormat:
    name: str
    recognises: Callable[[Record], bool]
    follows: Callable[[Record, ListFile], Iterator[Follow]]


@dataclass(frozen=True)
class Collector:
    """A table that is known by having all of these columns."""

    name: str
    columns: dict[str, str]  # by role
    local_ids: bool = False  # a pid is unique only among one user's posts
    exactly: bool = False  # and by having no other named ones
    marks: tuple[str, ...] = ()  # further columns that it has, which play no role


def with_embedded(
    record: Record, key: str, post: Callable[[Record], Post], profile: Callable[[Record], Profile]
) -> Iterator[Post | Profile]:
    """For formats in which a repost holds its original under `key`."""
    yield profile(record)
    if not record.get(key):
        yield post(record)
        return
    original = post(record[key])
    yield post(record)._replace(rid=original.pid or "?")
    yield original._replace(recovered=True, kind=None)
    yield profile(record[key])


def at(value: Any, *paths: str) -> Any:
    """The value at the first of these dotted paths that has one. It fails on no structure.

    A key in camelCase is also found in snake_case, as Python's clients save it.
    """
    for path in paths:
        found = value
        for key in path.split("."):
            found = found.get(key, found.get(_snake(key))) if isinstance(found, dict) else None
        if found is not None:
            return found
    return None


@cache
def _snake(key: str) -> str:
    return re.sub("[A-Z]", lambda capital: "_" + capital[0].lower(), key)


def page(
    owner: Any,
    members: list[Any],
    of_followers: bool = False,
    cursor: Any = None,
    next_cursor: Any = None,
    page_size: int | None = None,
) -> Iterator[Follow]:
    """One page of a user's list."""
    mark = PAGE if members else EMPTY_PAGE
    yield Follow(
        None, None, owner, of_followers, mark, cursor, next_cursor or None, None, page_size
    )
    for member in members:
        src, dst = (owner, member) if of_followers else (member, owner)
        yield Follow(src, dst, owner, of_followers)


def first_of(value: Any) -> Any:
    """A page's first item, or the value itself if it is no list of items."""
    return value[0] if isinstance(value, list) and value else value
