"""Bluesky: Jetstream's events and the pages of feeds."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import JsonFormat, Post, Record, first_of


def posts(record: Record) -> Iterator[Post]:
    """A Jetstream event of either version, a page of a feed, or one item of a feed."""
    if "feed" in record or "post" in record:
        for item in record.get("feed", [record]):
            yield from _feed_item(item)
        return
    event = record.get("payload") or record
    commit = event.get("commit") or event
    kind = commit.get("collection")
    if commit.get("operation") == "create" and kind in (
        "app.bsky.feed.post",
        "app.bsky.feed.repost",
    ):
        # This is the relay's clock; createdAt is the client's, and can be backdated.
        seen = event.get("time_us") or event["time"]
        post = Post(f"at://{event['did']}/{kind}/{commit['rkey']}", seen, event["did"])
        if kind == "app.bsky.feed.post":
            yield post
        else:
            uri = commit["record"]["subject"]["uri"]
            yield post._replace(rid=uri)
            yield Post(uri, None, uri.split("/")[2], recovered=True)


def _feed_item(item: Record) -> Iterator[Post]:
    """A repost is the post itself, with a `reason` that names the reposter."""
    post, reason = item["post"], item.get("reason") or {}
    shown = Post(post["uri"], post["indexedAt"], post["author"]["did"])
    if "by" in reason:
        did = reason["by"]["did"]
        yield Post(reason.get("uri") or f"{did} {shown.pid}", reason["indexedAt"], did, shown.pid)
    yield shown._replace(recovered="by" in reason)


def _recognises(record: Record) -> bool:
    event = record["payload"] if isinstance(record.get("payload"), dict) else record
    if {"did", "time_us"} <= event.keys() or {"did", "time", "seq"} <= event.keys():
        return True
    if record.get("feed") == []:
        return True
    item = first_of(record["feed"]) if isinstance(record.get("feed"), list) else record
    post = item.get("post") if isinstance(item, dict) else None
    return isinstance(post, dict) and "indexedAt" in post


FORMATS = (JsonFormat("bluesky", _recognises, posts),)
