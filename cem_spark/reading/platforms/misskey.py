"""Misskey: notes."""

import re
from collections.abc import Iterator
from typing import Any

from cem_spark.reading.platforms.base import JsonFormat, Post, Profile, Record, at

NAME = "misskey"
# Any of these makes a renote a quote. A hidden note is served without them, so it may be one too.
_OWN_CONTENT = ("text", "cw", "replyId", "poll", "fileIds", "isHidden")


def posts(record: Record) -> Iterator[Post | Profile]:
    def post(note: Record) -> Post:
        return Post(_id_at_home(note), at(note, "createdAt"), at(note, "userId"))

    def profile(note: Record) -> Profile:
        return Profile(at(note, "userId"), name=at(note, "user.username"))

    if (record := _note_in(record)) == {}:
        return
    is_quote = any(at(record, key) for key in _OWN_CONTENT)
    original = None if is_quote else record.get("renote")
    rid = _id_at_home(original) if original else at(record, "renoteId")
    yield post(record)._replace(rid=None if is_quote else rid)
    yield profile(record)
    if original:
        yield post(original)._replace(recovered=True)
        yield profile(original)


def _id_at_home(note: Record) -> Any:
    """Each server gives a note an id of its own. The `uri` of a copy holds the first server's."""
    uri = at(note, "uri")
    return re.sub(r".*/notes/(\w+)(/activity)?$", r"\1", uri) if uri else at(note, "id")


def _note_in(record: Record) -> Record:
    """The streaming API wraps each note twice. Its other messages hold none."""
    if not ({"type", "body"} <= record.keys() and len(record) == 2):
        return record
    is_note = at(record, "body.type") == "note"
    return at(record, "body.body") if is_note else {}


def _recognises(record: Record) -> bool:
    note = _note_in(record)
    return isinstance(note, dict) and {"renoteId", "userId", "createdAt"} <= note.keys()


FORMATS = (JsonFormat(NAME, _recognises, posts),)
