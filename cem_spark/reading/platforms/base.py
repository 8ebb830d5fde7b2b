"""What a platform's file provides: adapters for its JSON, and the tables that collectors write."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple


class Post(NamedTuple):
    """JSON numbers arrive as text, so that no id is ever a float."""

    pid: Any
    t: Any
    uid: Any
    rid: Any = None  # quotes and replies are originals
    recovered: bool = False  # an original that a repost embeds or names
    kind: str | None = None  # "retweet" if its text says so, whether or not it names the post


Record = dict[str, Any]
Adapter = Callable[[Record], Iterator[Post]]


@dataclass(frozen=True)
class JsonFormat:
    name: str  # as --format spells it
    recognises: Callable[[Record], bool]
    posts: Adapter


@dataclass(frozen=True)
class Collector:
    """A table that is known by having all of these columns."""

    name: str
    columns: dict[str, str]  # by role
    local_ids: bool = False  # a pid is unique only among one user's posts


def with_embedded(record: Record, key: str, post: Callable[[Record], Post]) -> Iterator[Post]:
    """For formats in which a repost holds its original under `key`."""
    if not record.get(key):
        yield post(record)
        return
    original = post(record[key])
    yield post(record)._replace(rid=original.pid or "?")
    yield original._replace(recovered=True, kind=None)


def first_of(value: Any) -> Any:
    """A page's first item, or the value itself if it is no list of items."""
    return value[0] if isinstance(value, list) and value else value
