"""Bluesky: Jetstream's events, the pages of feeds and of records, and follows."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from urllib.parse import unquote

from cem_spark.reading.platforms.base import (
    UNDONE,
    Follow,
    JsonFormat,
    ListFile,
    ListFormat,
    Post,
    Profile,
    Record,
    at,
    first_of,
    page,
)
from cem_spark.reading.times import TimeReader

POST, REPOST, FOLLOW = "app.bsky.feed.post", "app.bsky.feed.repost", "app.bsky.graph.follow"
# A record's key is usually a TID: microseconds and a clock's id, in 13 of these digits.
TID_DIGITS, CLOCK_BITS = "234567abcdefghijklmnopqrstuvwxyz", 10
FIRST_RECORDS = 1_640_995_200 * 10**6  # the start of 2022; an earlier key is no real time
REPLAYED_AFTER = 300 * 10**6  # a live event reaches the relay within seconds


def posts(record: Record) -> Iterator[Post | Profile]:
    """A Jetstream event of either version, or a page or an item of a feed or of listRecords."""
    if "records" in record or "value" in record:
        for item in record.get("records", [record]):
            _, _, did, collection, _ = item["uri"].split("/")
            post = Post(item["uri"], at(item, "value.createdAt"), did)
            yield from _of_collection(collection, post, item["value"])
        return
    if "feed" in record or "post" in record:
        for item in record.get("feed", [record]):
            yield from _feed_item(item)
        return
    event = record.get("payload") or record
    commit = event.get("commit") or event
    kind = commit.get("collection")
    if handle := at(event, "identity.handle", "handle"):
        yield Profile(event.get("did"), name=handle)
    if commit.get("operation") == "create" and kind in (POST, REPOST):
        t, replayed = _time_of(event.get("time_us") or event["time"], commit["rkey"])
        post = Post(
            f"at://{event['did']}/{kind}/{commit['rkey']}", t, event["did"], replayed=replayed
        )
        yield from _of_collection(kind, post, commit.get("record", {}))


def _of_collection(collection: str, post: Post, value: Record) -> Iterator[Post]:
    if collection == POST:
        yield post
    elif collection == REPOST:
        uri = value["subject"]["uri"]
        yield post._replace(rid=uri, via=at(value, "via.uri"))
        yield Post(uri, None, uri.split("/")[2], recovered=True)


def _time_of(seen: str, key: str) -> tuple[str, bool]:
    """The relay's clock, since createdAt is the client's and can be backdated.

    But replayed history carries the time of its crawl. There the key has the record's own.
    """
    if not re.fullmatch(f"[{TID_DIGITS}]{{13}}", key):
        return seen, False
    created = (
        sum(TID_DIGITS.index(digit) << 5 * i for i, digit in enumerate(key[::-1])) >> CLOCK_BITS
    )
    relayed = (TimeReader().parse(seen, "time", {}) or 0) // 1000
    if FIRST_RECORDS <= created < relayed - REPLAYED_AFTER:
        when = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(microseconds=created)
        return when.isoformat(), True
    return seen, False


def _feed_item(item: Record) -> Iterator[Post | Profile]:
    """A repost is the post itself, with a `reason` that names the reposter."""
    post, reason = item["post"], item.get("reason") or {}
    shown = Post(post["uri"], at(post, "indexedAt"), post["author"]["did"])
    if reason.get("by"):
        did = reason["by"]["did"]
        pid = reason.get("uri") or f"{did} {shown.pid}"
        yield Post(pid, at(reason, "indexedAt"), did, shown.pid)
    yield shown._replace(recovered=bool(reason.get("by")))
    for user in filter(None, (post["author"], reason.get("by"))):
        yield Profile(
            *(at(user, key) for key in ("did", "followersCount", "followsCount", "handle"))
        )


def _is_event(record: Record) -> bool:
    event = record["payload"] if isinstance(record.get("payload"), dict) else record
    return {"did", "time_us"} <= event.keys() or {"did", "time", "seq"} <= event.keys()


def _recognises(record: Record) -> bool:
    if _is_event(record) or record.get("feed") == []:
        return True
    entry = first_of(record.get("records", record))
    if at(entry, "value") and re.match(r"at://[^/]+/app\.bsky\.", str(at(entry, "uri"))):
        return True
    item = first_of(record["feed"]) if isinstance(record.get("feed"), list) else record
    return at(item, "post.indexedAt") is not None


def follows(record: Record, file: ListFile) -> Iterator[Follow]:
    """A page of getFollows, getFollowers or listRecords, one record, or a Jetstream event."""
    if "subject" in record:
        of_followers = "followers" in record
        members = [user["did"] for user in record["followers" if of_followers else "follows"]]
        owner, cursor = record["subject"]["did"], record.get("cursor")
        file.open_list, file.of_followers = owner if cursor else None, of_followers
        yield from page(owner, members, of_followers, None, cursor)
    elif "records" in record:
        yield from _records_page(record, file)
    elif "value" in record:
        yield Follow(record["value"]["subject"], record["uri"].split("/")[2], record=record["uri"])
    else:
        event = record.get("payload") or record
        commit = event.get("commit") or event
        if commit.get("collection") != FOLLOW:
            return
        uri = f"at://{event['did']}/{FOLLOW}/{commit['rkey']}"
        if commit["operation"] == "delete":
            yield Follow(mark=UNDONE, record=uri)
        else:
            yield Follow(commit["record"]["subject"], event["did"], record=uri)


def _records_page(record: Record, file: ListFile) -> Iterator[Follow]:
    """The last page is often empty, and then only the page before or the file names its owner."""
    found, cursor = record["records"], record.get("cursor")
    in_name = re.search(
        r"did[:_]plc[:_](\w+?)(?:[\W_]|$)", "/".join(unquote(file.path).split("/")[-2:])
    )
    owner = found[0]["uri"].split("/")[2] if found else file.open_list
    owner = owner or (in_name and f"did:plc:{in_name[1]}")
    file.open_list, file.of_followers = owner if cursor else None, False
    if owner:
        yield from page(owner, [entry["value"]["subject"] for entry in found], next_cursor=cursor)


def _holds_follows(record: Record) -> bool:
    if isinstance(record.get("subject"), dict):
        return "follows" in record or "followers" in record
    entry = first_of(record.get("records", record))
    is_follow = (
        isinstance(entry, dict) and "value" in entry and f"/{FOLLOW}/" in str(entry.get("uri"))
    )
    return is_follow or entry == [] or _is_event(record)


LIST_FORMATS = (ListFormat("bluesky", _holds_follows, follows),)
FORMATS = (JsonFormat("bluesky", _recognises, posts),)
