"""The tables that common collectors write. Each is known by having all of its columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Collector:
    name: str
    spelled: str  # role=column ...
    local_ids: bool = False  # a pid is unique only among one user's posts

    @property
    def columns(self) -> dict[str, str]:
        return dict(pair.split("=") for pair in self.spelled.split())


COLLECTORS = (
    Collector("twarc-csv", "rid=referenced_tweets.retweeted.id"),
    Collector("coortweet", "t=timestamp_share"),
    Collector("twitter-archive", "pid=tweetid t=tweet_time uid=userid rid=retweet_tweetid"),
    Collector("rtweet", "pid=status_id t=created_at uid=user_id rid=retweet_status_id"),
    Collector("minet", "pid=id t=timestamp_utc uid=user_id rid=retweeted_id"),
    Collector(
        "twarc-v1-csv",
        "pid=id t=created_at uid=user_id rid=retweet_or_quote_id kind=tweet_type",
    ),
    Collector(
        "twint",
        "pid=id t=created_at uid=user_id rid=retweet_id author=user_rt_id other_t=retweet_date",
    ),
    Collector("weibo", "pid=id t=发布时间 uid=user_id rid=retweet_id"),
    Collector("weibo", "pid=id t=完整日期 rid=源微博id"),
    Collector("telegram", "uid=channel_id rid=fwd_channel_post author=fwd_channel_id", True),
    Collector(
        "telegram",
        "uid=peer_id.channel_id rid=fwd_from.channel_post author=fwd_from.from_id.channel_id",
        True,
    ),
    Collector(
        "telegram", "uid=chat.id rid=forward_from_message_id author=forward_from_chat.id", True
    ),
    Collector(
        "telegram", "uid=chat.id rid=forward_origin.message_id author=forward_origin.chat.id", True
    ),
)
LOCAL_IDS = {collector.name for collector in COLLECTORS if collector.local_ids}
# Files that hold no posts, and the file whose presence shows it: academictwitteR's folders.
SIDECARS = {r"query|errors_\d*\.json": r"data_\d*\.json"}


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def collector_of(header: Iterable[str]) -> Collector | None:
    present = set(map(plain, header))
    return next((c for c in COLLECTORS if set(map(plain, c.columns.values())) <= present), None)


def sidecars(names: list[str]) -> set[str]:
    marked = [s for s, mark in SIDECARS.items() if any(re.fullmatch(mark, n) for n in names)]
    return {name for name in names if any(re.fullmatch(sidecar, name) for sidecar in marked)}
