"""Telegram: forwards between channels, whose message ids are unique only within one."""

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.reading.platforms.base import Collector

NAME = "telegram"
_MARKED = r"^-100(\d{9,})$"  # as libraries spell a channel's id where it could be a user's too


def _forwards(channel: str, post: str, origin: str) -> Collector:
    return Collector(NAME, {"uid": channel, "rid": post, "author": origin}, local_ids=True)


COLLECTORS = (
    _forwards("channel_id", "fwd_channel_post", "fwd_channel_id"),
    _forwards("peer_id.channel_id", "fwd_from.channel_post", "fwd_from.from_id.channel_id"),
    _forwards("chat.id", "forward_from_message_id", "forward_from_chat.id"),
    _forwards("chat.id", "forward_origin.message_id", "forward_origin.chat.id"),
)


def spelled_like(channels: pa.Array, origins: pa.Array) -> pa.Array:
    """The `origins` of forwards, with or without the mark -100 as each row's channel is."""
    bare = pc.replace_substring_regex(origins, _MARKED, r"\1")
    marked = pc.replace_substring_regex(bare, r"^(\d{9,})$", r"-100\1")
    return pc.if_else(pc.match_substring_regex(channels, _MARKED), marked, bare)
