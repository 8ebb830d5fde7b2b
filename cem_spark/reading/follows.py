"""Saved follow lists as rows of edges, beside rows that tell whether each list is whole."""

import json
from collections.abc import Iterable, Iterator

import pyarrow as pa

from cem_spark.errors import InputError
from cem_spark.reading import canonical, platforms, records, text
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.platforms import mastodon
from cem_spark.reading.platforms.base import Follow, ListFile, Record


def from_json(documents: Iterable[str], path: str, source: str) -> Raw:
    """The lists of one file, which may mix platforms and errors."""
    file = ListFile(path)
    rows: list[Follow] = []
    rejected: list[tuple[str, str]] = []
    skipped = 0
    for document in documents:
        try:
            found = list(records.values_in(document, source))
        except json.JSONDecodeError:
            rejected.append(("bad_json", document))
            continue
        if not found and document.strip():  # a page that is an empty array
            rows += mastodon.empty_page(file)
        for record in found:
            try:
                follows = list(_follows(record, file))
            except InputError:
                raise
            except records.FAULTS:
                rejected.append(("unexpected_structure", json.dumps(record)))
            else:
                rows += follows
                skipped += not follows
    return Raw(_table(rows), rejected, skipped)


def _follows(record: Record, file: ListFile) -> Iterator[Follow]:
    format_ = platforms.list_format_of(record)
    if format_ is None:
        raise TypeError("not a follow list")
    for follow in format_.follows(record, file):
        if not all(value is None or isinstance(value, str | bool) for value in follow):
            raise TypeError("not an id")
        yield follow


def _table(rows: list[Follow]) -> pa.Table:
    columns = {name: [getattr(row, name) for row in rows] for name in Follow._fields}
    return pa.table(
        {
            name: pa.array(values, pa.bool_())
            if name == "of_followers"
            else text.column(values, name)
            for name, values in columns.items()
        }
    )


def edge_batch(raw: Raw) -> Batch:
    """Tables of some collectors say more than their edges."""
    if raw.format == "rtweet":
        raw = _with_rows(raw, _rtweet(raw))
    elif raw.format == "mastodon-csv":
        owners = raw.table["dst"].to_pylist()
        pairs = zip(raw.table["src"].to_pylist(), owners, strict=True)
        raw = _with_rows(raw, [row for pair in pairs for row in mastodon.exported(*pair)])
    return canonical.edge_batch(raw)


def _rtweet(raw: Raw) -> list[Follow]:
    """`get_friends` writes NA in place of a followee for a list that is empty."""
    src = canonical.ids(raw.table["src"], raw.names["src"]).to_pylist()
    dst = canonical.ids(raw.table["dst"], raw.names["dst"]).to_pylist()
    return [
        Follow(owner=owner, mark="page")
        if followee in (None, "", "NA") and owner
        else Follow(followee, owner)
        for followee, owner in zip(src, dst, strict=True)
    ]


def _with_rows(raw: Raw, rows: list[Follow]) -> Raw:
    return Raw(_table(rows), raw.rejected, raw.skipped, raw.names)
