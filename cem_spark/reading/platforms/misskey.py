"""Misskey: notes."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import JsonFormat, Post, Profile, Record, at

# Any of these makes a renote a quote. A hidden note is served without them, so it may be one too.
_OWN_CONTENT = ("text", "cw", "replyId", "poll", "fileIds", "isHidden")


def posts(record: Record) -> Iterator[Post | Profile]:
    def post(note: Record) -> Post:
        return Post(at(note, "id"), at(note, "createdAt"), at(note, "userId"))

    def profile(note: Record) -> Profile:
        return Profile(at(note, "userId"), name=at(note, "user.username"))

    if (record := _note_in(record)) == {}:
        return
    is_quote = any(at(record, key) for key in _OWN_CONTENT)
    yield post(record)._replace(rid=None if is_quote else at(record, "renoteId"))
    yield profile(record)
    if not is_quote and (original := record.get("renote")):
        yield post(original)._replace(recovered=True)
        yield profile(original)


def _note_in(record: Record) -> Record:
    """The streaming API wraps each note twice. Its other messages hold none."""
    if not ({"type", "body"} <= record.keys() and len(record) == 2):
        return record
    is_note = at(record, "body.type") == "note"
    return at(record, "body.body") if is_note else {}


def _recognises(record: Record) -> bool:
    note = _note_in(record)
    return isinstance(note, dict) and {"renoteId", "userId", "createdAt"} <= note.keys()


FORMATS = (JsonFormat("misskey", _recognises, posts),)
