"""Misskey: notes."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import JsonFormat, Post, Profile, Record, at

_OWN_CONTENT = ("text", "cw", "replyId", "poll", "fileIds")  # any of which makes a renote a quote


def posts(record: Record) -> Iterator[Post | Profile]:
    def post(note: Record) -> Post:
        return Post(at(note, "id"), at(note, "createdAt"), at(note, "userId"))

    def profile(note: Record) -> Profile:
        return Profile(at(note, "userId"), name=at(note, "user.username"))

    is_quote = any(at(record, key) for key in _OWN_CONTENT)
    yield post(record)._replace(rid=None if is_quote else at(record, "renoteId"))
    yield profile(record)
    if not is_quote and (original := record.get("renote")):
        yield post(original)._replace(recovered=True)
        yield profile(original)


def _recognises(record: Record) -> bool:
    return {"renoteId", "userId", "createdAt"} <= record.keys()


FORMATS = (JsonFormat("misskey", _recognises, posts),)
