"""Twitter and X: both APIs, snscrape, and the tables of the usual collectors."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import (
    Collector,
    JsonFormat,
    Post,
    Record,
    first_of,
    with_embedded,
)

COLLECTORS = (
    Collector("twarc-csv", {"rid": "referenced_tweets.retweeted.id"}),
    Collector("coortweet", {"t": "timestamp_share"}),
    Collector(
        "twitter-archive",
        {"pid": "tweetid", "t": "tweet_time", "uid": "userid", "rid": "retweet_tweetid"},
    ),
    Collector(
        "rtweet",
        {"pid": "status_id", "t": "created_at", "uid": "user_id", "rid": "retweet_status_id"},
    ),
    Collector(
        "minet", {"pid": "id", "t": "timestamp_utc", "uid": "user_id", "rid": "retweeted_id"}
    ),
    Collector(
        "twarc-v1-csv",
        {
            "pid": "id",
            "t": "created_at",
            "uid": "user_id",
            "rid": "retweet_or_quote_id",
            "kind": "tweet_type",
        },
    ),
    Collector(
        "twint",
        {
            "pid": "id",
            "t": "created_at",
            "uid": "user_id",
            "rid": "retweet_id",
            "author": "user_rt_id",
            "other_t": "retweet_date",
        },
    ),
)
# Files that hold no posts, and the file whose presence shows it: academictwitteR's folders.
SIDECARS = {r"query|errors_\d*\.json": r"data_\d*\.json"}
_INCLUDES = {"users", "tweets", "posts", "places", "media", "polls"}
_V2_FIELDS = {
    "referenced_tweets",
    "referenced_posts",
    "edit_history_tweet_ids",
    "edit_history_post_ids",
    "conversation_id",
    "__twarc",
}


def _kind(tweet: Record) -> str | None:
    text = tweet.get("text") or tweet.get("full_text") or tweet.get("rawContent") or ""
    return "retweet" if str(text).startswith("RT @") else None


def twitter_v1(record: Record) -> Iterator[Post]:
    def post(tweet: Record) -> Post:
        user = tweet.get("user") or {}
        pid, uid = (part.get("id_str") or part.get("id") for part in (tweet, user))
        return Post(pid, tweet.get("created_at"), uid, kind=_kind(tweet))

    if not record.keys() & {"delete", "limit", "scrub_geo", "status_withheld", "warning"}:
        yield from with_embedded(record, "retweeted_status", post)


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
    return "users" in record and record.keys() <= _INCLUDES


def snscrape(record: Record) -> Iterator[Post]:
    def post(tweet: Record) -> Post:
        uid = (tweet.get("user") or {}).get("id")
        return Post(tweet.get("id"), tweet.get("date"), uid, kind=_kind(tweet))

    return with_embedded(record, "retweetedTweet", post)


def _is_v1(record: Record) -> bool:
    has_user = isinstance(record.get("user"), dict)
    return has_user and ("id_str" in record or "retweeted_status" in record)


def _is_v2(record: Record) -> bool:
    tweet = first_of(record.get("data"))
    if _is_includes(record) or (isinstance(tweet, dict) and "id" in tweet):
        return True
    from_twint = "user_rt_id" in record
    return "id" in record and bool(record.keys() & _V2_FIELDS) and not from_twint


FORMATS = (
    JsonFormat("snscrape", lambda record: "retweetedTweet" in record, snscrape),
    JsonFormat("twitter-v1", _is_v1, twitter_v1),
    JsonFormat("twitter-v2", _is_v2, twitter_v2),
)
