"""JSON records and cascades to raw columns, through an adapter."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from cem_spark.errors import InputError
from cem_spark.reading import pages, paths, text
from cem_spark.reading.canonical import Raw
from cem_spark.reading.columns import LENIENT
from cem_spark.reading.platforms import cascades, netinf
from cem_spark.reading.platforms.base import Adapter, Post, Profile, Record

MAX_DOCUMENT = 512 << 20
FLAGS = ("recovered", "replayed")
CHUNK_ROWS = 200_000
FAULTS = (ValueError, KeyError, IndexError, TypeError, AttributeError)
_decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def values_in(document: str, source: str) -> Iterator[Any]:
    """The JSON values of a line or a file, arrays unpacked. Raises ValueError where it breaks."""
    at = _after(document, 0, " \t\r\n")
    while at < len(document):
        in_array = document[at] == "["
        at = _after(document, at + in_array, " \t\r\n")
        while not (in_array and document[at : at + 1] == "]"):
            try:
                value, at = _decoder.raw_decode(document, at)
            except RecursionError:
                raise InputError(
                    f"{source} has JSON nested hundreds of levels deep, which no export is. "
                    "Remove that record, or check that it is the right file."
                ) from None
            yield value
            at = _after(document, at, " \t\r\n,")
            if not in_array:
                break
        at = _after(document, at + in_array, " \t\r\n")


def _after(document: str, at: int, skipped: str) -> int:
    while at < len(document) and document[at] in skipped:
        at += 1
    return at


@dataclass(frozen=True)
class Fields:
    """The adapter for plain JSON tables: each role's key. Writers leave nulls out."""

    keys: tuple[tuple[str, str], ...]

    def __call__(self, record: Record) -> Iterator[tuple[Any, ...]]:
        found = {role: paths.value_at(record, key) for role, key in self.keys}
        for role in found.keys() & LENIENT:
            found[role] = _as_text(found[role])
        yield tuple(found.values())


def _as_text(value: Any) -> str | None:
    """It may be a flag, or something else altogether."""
    if value is None or isinstance(value, list | dict):
        return None
    return text.mended(str(value))


def from_json(
    documents: Iterable[str], adapter: Adapter | Fields, source: str, page: str = ""
) -> Raw:
    """`page` says where in a record its rows are, if it has many."""
    names = dict(adapter.keys) if isinstance(adapter, Fields) else None
    sink, unmet = _Sink(names), dict(names or {})
    is_joined = names is not None and page not in ("", pages.TABLE)

    def rows_of(record: Record) -> Iterable[Any]:
        if names is None:
            return adapter(record)
        flat = paths.flattened(record)
        for role, key in list(unmet.items()):
            if key in flat or paths.value_at(flat, key) is not None:
                del unmet[role]
        rows = adapter(flat)
        return [row for row in rows if any(row)] if is_joined else rows

    def items_of(record: Any) -> list[Any]:
        is_page = is_joined and isinstance(record, dict)
        return pages.joined(record, page) if is_page else pages.items_of(record, page)

    for document in documents:
        try:
            for record in values_in(document, source):
                for item in items_of(record):
                    sink.add(rows_of, item, json.dumps)
        except json.JSONDecodeError as error:
            if "\n" in document.strip() or document.lstrip().startswith("[{"):
                raise InputError(
                    f"{source} is not whole JSON: {error}. Repair it, or write one record a line."
                ) from None
            sink.rejected.append(("bad_json", document))
    return replace(sink.raw(), absent=frozenset(unmet))


def _after_nodes(document: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of a NetInf file, after its list of nodes and the blank line."""
    lines = document.strip().splitlines()
    first = next((i for i, line in enumerate(lines) if not line.strip()), -1) + 1
    return ((i, line.strip()) for i, line in enumerate(lines[first:], first + 1) if line.strip())


def from_netinf(document: str, name: str) -> Iterator[Raw]:
    lines = _after_nodes(document)
    return _from_lines((line, partial(netinf.cascade, name=f"{name}:{i}")) for i, line in lines)


def from_cascades(document: str, name: str) -> Iterator[Raw]:
    lines = enumerate(map(cascades.trimmed, document.splitlines()), 1)
    return _from_lines((line, partial(cascades.pairs, name=f"{name}:{i}")) for i, line in lines)


def from_cascade_paths(lines: Iterable[str]) -> Iterator[Raw]:
    return _from_lines((cascades.trimmed(line), cascades.paths) for line in lines)


def _from_lines(lines: Iterable[tuple[str, Callable[[str], Iterable[Post]]]]) -> Iterator[Raw]:
    sink = _Sink(None)
    for line, adapter in lines:
        if line:
            sink.add(adapter, line, str)
        if len(sink.rows) >= CHUNK_ROWS:
            yield sink.raw()
            sink = _Sink(None)
    yield sink.raw()


def from_netinf_network(document: str) -> Raw:
    sink = _Sink({"src": "src", "dst": "dst"})
    for _, line in _after_nodes(document):
        sink.add(lambda edge: [tuple(cell.strip() for cell in edge.split(",")[:2])], line, str)
    return sink.raw()


class _Sink:
    """Collects an adapter's rows. A record that trips it is rejected whole."""

    def __init__(self, names: dict[str, str] | None) -> None:
        self.names = names or {role: role for role in Post._fields}
        self.rows: list[tuple[Any, ...]] = []
        self.rejected: list[tuple[str, str]] = []
        self.profiles: list[Profile] = []
        self.profile_rows: list[int | None] = []  # the first row of each one's record
        self.skipped = 0

    def add(
        self, adapter: Callable[..., Iterable[Any]], record: Any, show: Callable[[Any], str]
    ) -> None:
        try:
            found = list(adapter(record))
            rows = [row for row in found if not isinstance(row, Profile)]
            for row in rows:
                for role, value in zip(self.names, row, strict=True):
                    if not (value is None or isinstance(value, str) or role in FLAGS):
                        raise TypeError(role)
        except FAULTS:
            self.rejected.append(("unexpected_structure", show(record)))
            return
        profiles = [row for row in found if isinstance(row, Profile)]
        self.profiles += profiles
        self.profile_rows += [len(self.rows) if rows else None] * len(profiles)
        self.rows += rows
        self.skipped += not rows

    def raw(self) -> Raw:
        table = {}
        for i, (role, name) in enumerate(self.names.items()):
            values = [v.strip() if isinstance(v := row[i], str) else v for row in self.rows]
            table[role] = (
                pa.array(values, pa.bool_()) if role in FLAGS else text.column(values, name)
            )
        profiles = self._profiles() if self.profiles else None
        return Raw(pa.table(table), self.rejected, self.skipped, self.names, profiles=profiles)

    def _profiles(self) -> pa.Table:
        columns = zip(Profile._fields, zip(*self.profiles, strict=True), strict=True)
        texts = {role: pa.array(map(_as_text, values), pa.string()) for role, values in columns}
        return pa.table({**texts, "row": pa.array(self.profile_rows, pa.int64())})
