"""Nostr: events, with reposts as NIP-18 has them, and follow lists as NIP-02 does."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from cem_spark.reading.platforms.base import (
    Follow,
    JsonFormat,
    ListFile,
    ListFormat,
    Post,
    Record,
    page,
)

REPOSTS = ("6", "16")  # of a note, and of any other event
POSTS = ("1", "20", "21", "22", "1111", "30023")  # notes, pictures, videos, comments, articles
FOLLOW_LIST = "3"
_KEY = re.compile("[0-9a-f]{64}")
# How a relay's messages start. Only those of the first kind hold an event, as their last item.
FRAME = re.compile(r'\s*\[\s*"(EVENT|EOSE|NOTICE|OK|CLOSED|AUTH)"\s*,')


def unframed(line: str) -> str:
    """The event in a relay's message. Any other line stays as it is."""
    if (frame := FRAME.match(line)) is None:
        return line
    if frame[1] != "EVENT":
        return ""
    return line[line.find("{") : line.rfind("}") + 1] or line


def posts(event: Record) -> Iterator[Post]:
    post = Post(event["id"], event["created_at"], event["pubkey"])
    if event["kind"] in POSTS:
        yield post
    elif event["kind"] in REPOSTS:
        # Some clients copy the tags of the reposted note, and add its own last.
        tags = {tag[0]: tag[1:] for tag in event["tags"] if len(tag) > 1}
        pid, *hints = tags.get("e", [None])
        # The e tag may name the author itself, which is surer than the last of several p tags.
        authors = [*filter(_KEY.fullmatch, hints), *tags.get("p", [None])]
        original = _embedded(event) or Post(pid, None, authors[0])
        yield post._replace(rid=original.pid, kind="repost")
        yield original._replace(recovered=True)


def _embedded(event: Record) -> Post | None:
    """The content should be the reposted event, but may be empty."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        original = json.loads(event["content"], parse_int=str)
        return Post(original["id"], original["created_at"], original["pubkey"])
    return None


def follows(event: Record, file: ListFile) -> Iterator[Follow]:
    if event["kind"] == FOLLOW_LIST:
        followees = [tag[1] for tag in event["tags"] if len(tag) > 1 and tag[0] == "p"]
        for follow in page(event["pubkey"], followees):
            yield follow._replace(version=int(event["created_at"]))


def _recognises(record: Record) -> bool:
    return {"id", "pubkey", "kind", "tags", "created_at"} <= record.keys()


FORMATS = (JsonFormat("nostr", _recognises, posts),)
LIST_FORMATS = (ListFormat("nostr", _recognises, follows),)
