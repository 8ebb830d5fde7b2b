"""Telegram: forwards between channels, whose message ids are unique only within one."""

from cem_spark.reading.platforms.base import Collector


def _forwards(channel: str, post: str, origin: str) -> Collector:
    return Collector("telegram", {"uid": channel, "rid": post, "author": origin}, local_ids=True)


COLLECTORS = (
    _forwards("channel_id", "fwd_channel_post", "fwd_channel_id"),
    _forwards("peer_id.channel_id", "fwd_from.channel_post", "fwd_from.from_id.channel_id"),
    _forwards("chat.id", "forward_from_message_id", "forward_from_chat.id"),
    _forwards("chat.id", "forward_origin.message_id", "forward_origin.chat.id"),
)
