"""One file a platform: its records and its collectors' columns. Here they are told apart."""

import re
from collections.abc import Iterable

from cem_spark.reading.platforms import bluesky, mastodon, telegram, twitter, weibo
from cem_spark.reading.platforms.base import Collector, Record

# The first that fits is taken, so those with the loosest marks come last.
FORMATS = (*bluesky.FORMATS, *mastodon.FORMATS, *twitter.FORMATS)
COLLECTORS = (*twitter.COLLECTORS, *weibo.COLLECTORS, *telegram.COLLECTORS)
ADAPTERS = {format_.name: format_.posts for format_ in FORMATS}
LOCAL_IDS = {collector.name for collector in COLLECTORS if collector.local_ids}


def recognise(record: Record) -> str | None:
    return next((format_.name for format_ in FORMATS if format_.recognises(record)), None)


def plain(name: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def collector_of(header: Iterable[str]) -> Collector | None:
    present = set(map(plain, header))
    return next((c for c in COLLECTORS if set(map(plain, c.columns.values())) <= present), None)


def sidecars(names: list[str]) -> set[str]:
    """The files that a collector leaves beside its posts."""
    found: set[str] = set()
    for sidecar, mark in twitter.SIDECARS.items():
        if any(re.fullmatch(mark, name) for name in names):
            found.update(name for name in names if re.fullmatch(sidecar, name))
    return found
