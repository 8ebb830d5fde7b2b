"""Mastodon: statuses."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import JsonFormat, Post, Record, with_embedded


def posts(record: Record) -> Iterator[Post]:
    def post(status: Record) -> Post:  # `id` is local to a server, `uri` is not
        return Post(
            status.get("uri"), status.get("created_at"), (status.get("account") or {}).get("url")
        )

    return with_embedded(record, "reblog", post)


def _recognises(record: Record) -> bool:
    return "uri" in record and isinstance(record.get("account"), dict)


FORMATS = (JsonFormat("mastodon", _recognises, posts),)
