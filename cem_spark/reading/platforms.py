"""One short adapter per platform: a record in, its posts out.

JSON numbers arrive as text, so that no id is ever a float. Quotes and replies are originals.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple


class Post(NamedTuple):
    pid: Any
    t: Any
    uid: Any
    rid: Any = None
    recovered: bool = False  # an original that a repost embeds or names
    kind: str | None = None  # "retweet" if its text says so, whether or not it names the post


Record = dict[str, Any]
Adapter = Callable[[Record], Iterator[Post]]


def _with_embedded(record: Record, key: str, post: Callable[[Record], Post]) -> Iterator[Post]:
    if not record.get(key):
        yield post(record)
        return
    original = post(record[key])
    yield post(record)._replace(rid=original.pid or "?")
    yield original._replace(recovered=True, kind=None)


def _kind(tweet: Record) -> str | None:
    text = tweet.get("text") or tweet.get("full_text") or tweet.get("rawContent") or ""
    return "retweet" if str(text).startswith("RT @") else None


def twitter_v1(record: Record) -> Iterator[Post]:
    def post(tweet: Record) -> Post:
        user = tweet.get("user") or {}
        pid, uid = (part.get("id_str") or part.get("id") for part in (tweet, user))
        return Post(pid, tweet.get("created_at"), uid, kind=_kind(tweet))

    if not record.keys() & {"delete", "limit", "scrub_geo", "status_withheld", "warning"}:
        yield from _with_embedded(record, "retweeted_status", post)


def twitter_v2(record: Record) -> Iterator[Post]:
    """A page of results, a streamed tweet, or a tweet flattened by twarc."""

    def post(tweet: Record) -> Post:
        uid = tweet.get("author_id") or (tweet.get("author") or {}).get("id")
        return Post(tweet.get("id"), tweet.get("created_at"), uid, kind=_kind(tweet))

    if _is_includes(record):
        yield from (post(t)._replace(recovered=True, kind=None) for t in _either(record, "{}"))
        return
    envelope = "id" not in record and record.keys() & {"data", "meta", "errors"}
    tweets = record.get("data") or [] if envelope else record
    included = {t.get("id"): t for t in _either(record.get("includes") or {}, "{}")}
    for tweet in tweets if isinstance(tweets, list) else [tweets]:
        references = _either(tweet, "referenced_{}")
        original = next((r for r in references if r["type"] in ("retweeted", "reposted")), None)
        yield post(tweet)._replace(rid=original and original["id"])
        if original:
            yield post(included.get(original["id"], original))._replace(recovered=True, kind=None)


def _either(record: Record, key: str) -> list[Record]:
    """X spells its fields with `tweets` or with `posts`."""
    return record.get(key.format("tweets")) or record.get(key.format("posts")) or []


def _is_includes(record: Record) -> bool:
    """A page's `includes` in a file of its own, as academictwitteR saves it."""
    return "users" in record and record.keys() <= {
        "users",
        "tweets",
        "posts",
        "places",
        "media",
        "polls",
    }


def snscrape(record: Record) -> Iterator[Post]:
    def post(tweet: Record) -> Post:
        uid = (tweet.get("user") or {}).get("id")
        return Post(tweet.get("id"), tweet.get("date"), uid, kind=_kind(tweet))

    return _with_embedded(record, "retweetedTweet", post)


def bluesky(record: Record) -> Iterator[Post]:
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


def mastodon(record: Record) -> Iterator[Post]:
    def post(status: Record) -> Post:  # `id` is local to a server, `uri` is not
        return Post(
            status.get("uri"), status.get("created_at"), (status.get("account") or {}).get("url")
        )

    return _with_embedded(record, "reblog", post)


def netinf_cascade(line: str, name: str) -> Iterator[Post]:
    """`node,time,node,time...` in any order; the earliest node stands for the author."""
    cells = [cell.strip() for cell in line.rpartition(";")[2].split(",")]
    if line.count(";") > 1:  # an older spelling: node,time;node,time
        cells = [cell.strip() for cell in line.rstrip(";").replace(";", ",").split(",")]
    hits = sorted(zip(cells[::2], cells[1::2], strict=True), key=lambda h: (float(h[1]), h[0]))
    for i, (node, t) in enumerate(hits):
        yield Post(f"{name}.{i}", t, node, f"{name}.0" if i else None)


ADAPTERS: dict[str, Adapter] = {
    "twitter-v1": twitter_v1,
    "twitter-v2": twitter_v2,
    "snscrape": snscrape,
    "bluesky": bluesky,
    "mastodon": mastodon,
}


def recognise(record: Record) -> str | None:
    event = record["payload"] if isinstance(record.get("payload"), dict) else record
    if {"did", "time_us"} <= event.keys() or {"did", "time", "seq"} <= event.keys():
        return "bluesky"
    item = record["feed"][0] if isinstance(record.get("feed"), list) and record["feed"] else record
    if record.get("feed") == [] or (
        isinstance(item, dict)
        and isinstance(item.get("post"), dict)
        and "indexedAt" in item["post"]
    ):
        return "bluesky"
    if "retweetedTweet" in record:
        return "snscrape"
    if _is_includes(record):
        return "twitter-v2"
    if {"uri", "account"} <= record.keys() and isinstance(record["account"], dict):
        return "mastodon"
    if isinstance(record.get("user"), dict) and record.keys() & {"id_str", "retweeted_status"}:
        return "twitter-v1"
    data = record.get("data")
    tweet = data[0] if isinstance(data, list) and data else data
    if isinstance(tweet, dict) and "id" in tweet:
        return "twitter-v2"
    flat = record.keys() & {
        "referenced_tweets",
        "referenced_posts",
        "edit_history_tweet_ids",
        "edit_history_post_ids",
        "conversation_id",
        "__twarc",
    }
    return "twitter-v2" if flat and "id" in record and "user_rt_id" not in record else None
