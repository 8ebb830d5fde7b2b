"""One file a platform: its records and its collectors' columns. Here they are told apart."""

import re
from collections.abc import Iterable
from functools import lru_cache

from cem_spark.reading.platforms import (
    bluesky,
    mastodon,
    misskey,
    nostr,
    telegram,
    twitter,
    weibo,
    x_archive,
)
from cem_spark.reading.platforms.base import ERROR, Collector, Follow, ListFile, ListFormat, Record

# The first that fits is taken, so those with the loosest marks come last.
FORMATS = (*bluesky.FORMATS, *mastodon.FORMATS, *misskey.FORMATS, *nostr.FORMATS, *twitter.FORMATS)
COLLECTORS = (*twitter.COLLECTORS, *weibo.COLLECTORS, *telegram.COLLECTORS)
TURNED = "source_follows_target"  # the column that `export --follower-first` adds
LIST_COLLECTORS = (
    Collector("follower-first", {"dst": "Source", "src": "Target"}, marks=(TURNED,)),
    *twitter.LIST_COLLECTORS,
    mastodon.EXPORT,
)
ADAPTERS = {format_.name: format_.posts for format_ in FORMATS}
LOCAL_IDS = {collector.name for collector in COLLECTORS if collector.local_ids}


def recognise(record: Record) -> str | None:
    return next((format_.name for format_ in FORMATS if format_.recognises(record)), None)


def list_format_of(record: Record) -> ListFormat | None:
    return next((format_ for format_ in LIST_FORMATS if format_.recognises(record)), None)


def _is_error(record: Record) -> bool:
    """As each platform's API answers in place of a page."""
    is_problem = {"title", "status"} <= record.keys()  # as RFC 9457 has it
    return (is_problem or bool(record.keys() & {"error", "errors"})) and len(record) <= 5


def failed_list(file: ListFile) -> Follow:
    """An error, a damaged page or an empty file, with the list's owner if anything shows that."""
    if file.owner:
        return x_archive.empty_list(file)[0]._replace(mark=ERROR)
    if address := mastodon.owner_of(file.path):
        url, of_followers = mastodon.account_url(address), mastodon.is_of_followers(file.path)
        return Follow(owner=url, of_followers=of_followers, mark=ERROR)
    owner, file.open_list = file.open_list, None  # what comes next may be another user's
    return Follow(owner=owner, of_followers=file.of_followers, mark=ERROR)


LIST_FORMATS = (
    *twitter.LIST_FORMATS,
    *bluesky.LIST_FORMATS,
    *mastodon.LIST_FORMATS,
    *nostr.LIST_FORMATS,
    *x_archive.LIST_FORMATS,
    ListFormat("error", _is_error, lambda record, file: iter([failed_list(file)])),
)


@lru_cache(maxsize=10_000)
def plain(name: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def collector_of(header: Iterable[str], among: Iterable[Collector]) -> Collector | None:
    present = set(map(plain, header)) - {""}
    for collector in among:
        needed = set(map(plain, [*collector.columns.values(), *collector.marks]))
        if needed == present or (needed < present and not collector.exactly):
            return collector
    return None


def sidecars(paths: list[str], patterns: dict[str, str]) -> set[str]:
    """The files that a collector leaves beside its posts. Each pattern has one that shows it."""

    def ending_in(pattern: str) -> list[str]:
        return [path for path in paths if re.search(f"/({pattern})$", path)]

    marked = (sidecar for sidecar, mark in patterns.items() if ending_in(mark))
    return {path for sidecar in marked for path in ending_in(sidecar)}
