"""Saved follow lists as rows of edges, beside rows that tell whether each list is whole."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.errors import InputError
from cem_spark.reading import canonical, platforms, records, text
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.ids import ids
from cem_spark.reading.missing import NO_ID, NO_USER, null_for
from cem_spark.reading.platforms import mastodon, twitter, x_archive
from cem_spark.reading.platforms.base import Follow, ListFile, Record, page


def from_json(documents: Iterable[str], file: ListFile, source: str) -> Raw:
    """The next lists of one file, which may mix platforms and errors."""
    rows: list[Follow] = []
    rejected: list[tuple[str, str]] = []
    skipped = 0
    for document in documents:
        try:
            found = list(records.values_in(x_archive.as_json(document), source))
        except json.JSONDecodeError:
            rejected.append(("bad_json", document))
            rows += _damaged(file)
            continue
        if not found and document.strip():  # a page that is an empty array
            rows += x_archive.empty_list(file) if file.owner else mastodon.empty_page(file)
        for record in found:
            try:
                follows = list(_follows(record, file))
            except InputError:
                raise
            except records.FAULTS:
                rejected.append(("unexpected_structure", json.dumps(record)))
                rows += _damaged(file)
            else:
                rows += follows
                skipped += not follows
    return Raw(_table(rows), rejected, skipped)


def _damaged(file: ListFile) -> list[Follow]:
    """The row is counted as malformed already, so only a known owner's list is marked."""
    failed = platforms.failed_list(file)
    return [failed] if failed.owner else []


def _follows(record: Record, file: ListFile) -> Iterator[Follow]:
    format_ = platforms.list_format_of(record)
    if format_ is None:
        raise TypeError("not a follow list")
    for follow in format_.follows(record, file):
        if not all(value is None or isinstance(value, str | int) for value in follow):
            raise TypeError("not an id")
        yield follow


def _table(rows: list[Follow]) -> pa.Table:
    columns = {name: [getattr(row, name) for row in rows] for name in Follow._fields}
    types = dict.fromkeys(("page_size", "page_number", "version"), pa.int64())
    types["of_followers"] = pa.bool_()
    return pa.table(
        {
            name: pa.array(values, types[name]) if name in types else text.column(values, name)
            for name, values in columns.items()
        }
    )


def edge_batch(raw: Raw) -> Batch:
    """Tables of some collectors say more than their edges."""
    if raw.format == "rtweet":
        raw = _with_rows(raw, _rtweet(raw))
    elif raw.format == "mastodon-csv":
        raw = _with_rows(raw, _mastodon_export(raw))
    return canonical.edge_batch(raw)


def list_batch(raw: Raw) -> Batch:
    """For users' whole lists. In a plain table, a blank src says that dst follows nobody."""
    if raw.format in ("rtweet", "mastodon-csv") or "mark" in raw.table.column_names:
        return edge_batch(raw)
    src, dst = (ids(raw.table[end], raw.names[end]) for end in ("src", "dst"))
    is_blank = pc.is_in(src.fill_null(""), pa.array(["", "\\N"]))
    is_empty_list = pc.and_(is_blank, null_for(NO_USER, dst).is_valid())
    marks = pc.if_else(is_empty_list, canonical.FOLLOWS_NOBODY, None)
    return edge_batch(replace(raw, table=raw.table.append_column("mark", marks)))


def _rtweet(raw: Raw) -> list[Follow]:
    """`get_friends` writes NA in place of a followee for a list that is empty, or protected."""
    src, dst = (
        null_for(NO_ID, ids(raw.table[end], raw.names[end])).to_pylist() for end in ("src", "dst")
    )
    rows = [Follow(followee) for followee, owner in zip(src, dst, strict=True) if owner is None]
    for owner, members in _by_owner(src, dst).items():
        rows += page(owner, list(filter(None, members)), page_size=twitter.PAGE_OF_IDS)
    return rows


def _mastodon_export(raw: Raw) -> list[Follow]:
    src, dst = (raw.table[end].to_pylist() for end in ("src", "dst"))
    lists = _by_owner(src, dst)
    if owner := mastodon.owner_of(raw.path):
        lists.setdefault(owner, [])  # a header alone is an empty list
    rows = [Follow(followee) for followee, owner in zip(src, dst, strict=True) if owner is None]
    return rows + [row for owner, own in lists.items() for row in mastodon.exported(own, owner)]


def _by_owner(src: list[str], dst: list[str | None]) -> dict[str, list[str]]:
    lists = defaultdict(list)
    for followee, owner in zip(src, dst, strict=True):
        if owner is not None:
            lists[owner].append(followee)
    return lists


def _with_rows(raw: Raw, rows: list[Follow]) -> Raw:
    return Raw(_table(rows), raw.rejected, raw.skipped, raw.names)
