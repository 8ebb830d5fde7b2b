"""Twitter and X: both APIs, the site's own JSON, and the tables and lists of collectors."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qs, urlparse

from cem_spark.reading.platforms.base import (
    ERROR,
    Collector,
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
    # One row for each user whom a post mentions. Its `ID` is a row number.
    Collector(
        "nodexl",
        {"pid": "Imported ID", "t": "Tweet Date (UTC)", "uid": "Vertex 1", "rid": "Retweet ID"},
    ),
)
# rtweet's get_friends and get_followers put the follower first, in version 1 and before it.
LIST_COLLECTORS = (
    Collector("rtweet", {"dst": "from_id", "src": "to_id"}),
    Collector("rtweet", {"dst": "user", "src": "user_id"}, exactly=True),
)
PAGE_OF_IDS = 5000  # rtweet and FakeNewsNet ask for one such page, and by default for no other
# FakeNewsNet writes a small file for each tweet, and one for its retweets.
ONE_A_TWEET = r"((?:re)?tweets)/\d+\.json"
# The paths of files that hold no posts, each with a path whose presence shows it: the folders of
# academictwitteR and of FakeNewsNet.
SIDECARS = {
    r"query|errors_\d*\.json": r"data_\d*\.json",
    r"news content\.json|(likes|replies|user_(profiles|followers|following))/\d+\.json": (
        ONE_A_TWEET
    ),
}
# Whatever else the authors of the news tweets posted, without those posts' other reposters.
TIMELINES = {r"user_timeline_tweets/\d+\.json": ONE_A_TWEET}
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


def twitter_v1(record: Record) -> Iterator[Post | Profile]:
    def post(tweet: Record) -> Post:
        user = tweet.get("user") or {}
        pid, uid = (part.get("id_str") or part.get("id") for part in (tweet, user))
        return Post(pid, tweet.get("created_at"), uid, kind=_kind(tweet))

    def profile(tweet: Record) -> Profile:
        keys = ("followers_count", "friends_count", "screen_name")
        return Profile(post(tweet).uid, *(at(tweet, f"user.{key}") for key in keys))

    if not record.keys() & {"delete", "limit", "scrub_geo", "status_withheld", "warning"}:
        yield from with_embedded(record, "retweeted_status", post, profile)


def twitter_v2(record: Record) -> Iterator[Post | Profile]:
    """A page of results, a streamed tweet, or a tweet flattened by twarc."""

    def post(tweet: Record) -> Post:
        uid = tweet.get("author_id") or (tweet.get("author") or {}).get("id")
        return Post(tweet.get("id"), tweet.get("created_at"), uid, kind=_kind(tweet))

    users = at(record, "includes.users", "users")
    yield from map(_v2_profile, users if isinstance(users, list) else [])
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
        yield from map(_v2_profile, filter(None, (at(tweet, "author"), at(original, "author"))))


def _v2_profile(user: Any) -> Profile:
    paths = ("id", "public_metrics.followers_count", "public_metrics.following_count", "username")
    return Profile(*(at(user, path) for path in paths))


def _either(record: Record, key: str) -> list[Record]:
    """X spells its fields with `tweets` or with `posts`."""
    return record.get(key.format("tweets")) or record.get(key.format("posts")) or []


def _is_includes(record: Record) -> bool:
    """A page's `includes` in a file of its own, as academictwitteR saves it."""
    return "users" in record and record.keys() <= _INCLUDES


def snscrape(record: Record) -> Iterator[Post | Profile]:
    def post(tweet: Record) -> Post:
        uid = (tweet.get("user") or {}).get("id")
        return Post(tweet.get("id"), tweet.get("date"), uid, kind=_kind(tweet))

    def profile(tweet: Record) -> Profile:
        keys = ("id", "followersCount", "friendsCount", "username")
        return Profile(*(at(tweet, f"user.{key}") for key in keys))

    return with_embedded(record, "retweetedTweet", post, profile)


def zeeschuimer(record: Record) -> Iterator[Post | Profile]:
    """X's own JSON as a browser captures it, under `data`, or as 4CAT exports it again."""

    def legacy_of(tweet: Record) -> Record:
        return tweet.get("tweet", tweet)["legacy"]  # a restricted post is wrapped once more

    def post(legacy: Record) -> Post:
        return Post(
            legacy["id_str"], legacy["created_at"], legacy["user_id_str"], kind=_kind(legacy)
        )

    def profile(tweet: Record) -> Profile:
        user = at(tweet.get("tweet", tweet), "core.user_results.result")
        return Profile(
            legacy_of(tweet)["user_id_str"],
            at(user, "legacy.followers_count", "relationship_counts.followers"),
            at(user, "legacy.friends_count", "relationship_counts.following"),
            at(user, "core.screen_name", "legacy.screen_name"),
        )

    legacy = legacy_of(record.get("data", record))
    yield profile(record.get("data", record))
    embedded = (legacy.get("retweeted_status_result") or {}).get("result") or {}
    if "legacy" not in embedded.get("tweet", embedded):  # absent, or no longer available
        yield post(legacy)._replace(rid=legacy.get("retweeted_status_id_str"))
        return
    original = post(legacy_of(embedded))
    yield post(legacy)._replace(rid=original.pid)
    yield original._replace(recovered=True, kind=None)
    yield profile(embedded)


def _is_zeeschuimer(record: Record) -> bool:
    tweet = record.get("data", record)
    return (
        isinstance(tweet, dict)
        and isinstance(tweet.get("legacy"), dict)
        and "user_id_str" in tweet["legacy"]
    )


def _twarc_request(record: Record) -> re.Match[str] | None:
    """Only the address that twarc2 asked for says whose list this is."""
    about = record.get("__twarc")
    url = about.get("url") if isinstance(about, dict) else None
    return re.search(r"/users/(\d+)/(following|followers)\b", str(url))


def twarc_list(record: Record, file: ListFile) -> Iterator[Follow]:
    request = _twarc_request(record)
    assert request is not None
    owner, of_followers = request[1], request[2] == "followers"
    if "id" in record:  # one user, after `twarc2 flatten`, which drops the cursors
        yield from page(owner, [record["id"]], of_followers)
    elif "errors" in record and "data" not in record:
        yield Follow(owner=owner, of_followers=of_followers, mark=ERROR)
    else:
        (cursor,) = parse_qs(urlparse(request.string).query).get("pagination_token", [""])
        members = [user["id"] for user in record.get("data") or []]
        yield from page(owner, members, of_followers, cursor, record["meta"].get("next_token"))


def _is_fakenewsnet(record: Record) -> bool:
    lists = record.get("following", record.get("followers"))
    return "user_id" in record and len(record) == 2 and isinstance(lists, list)


def fakenewsnet_list(record: Record, file: ListFile) -> Iterator[Follow]:
    """It writes an empty list after any error too, so an empty one proves nothing."""
    of_followers = "followers" in record
    members = record["followers" if of_followers else "following"]
    return page(record["user_id"], members, of_followers, page_size=PAGE_OF_IDS)


def _is_v1(record: Record) -> bool:
    has_user = isinstance(record.get("user"), dict)
    return has_user and ("id_str" in record or "retweeted_status" in record)


def _is_v2(record: Record) -> bool:
    tweet = first_of(record.get("data"))
    if _is_includes(record) or (isinstance(tweet, dict) and "id" in tweet):
        return True
    from_twint = "user_rt_id" in record
    return "id" in record and bool(record.keys() & _V2_FIELDS) and not from_twint


LIST_FORMATS = (
    ListFormat("twarc2", lambda record: bool(_twarc_request(record)), twarc_list),
    ListFormat("fakenewsnet", _is_fakenewsnet, fakenewsnet_list),
)
FORMATS = (
    JsonFormat("zeeschuimer", _is_zeeschuimer, zeeschuimer),
    JsonFormat("snscrape", lambda record: "retweetedTweet" in record, snscrape),
    JsonFormat("twitter-v1", _is_v1, twitter_v1),
    JsonFormat("twitter-v2", _is_v2, twitter_v2),
)
