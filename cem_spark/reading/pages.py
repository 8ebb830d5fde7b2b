"""JSON records that hold many rows: the pages of an API, and whole tables as pandas saves them."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from cem_spark.reading.paths import flattened
from cem_spark.reading.platforms.base import Record

EACH = "[]"  # `items[].id` is the `id` of each of the `items`
TABLE = "{}"  # in place of a page's path, where the record is a table


def pages_in(records: Iterable[Record]) -> list[str]:
    """The paths of their arrays of objects, that with the most items first."""
    items: Counter[str] = Counter()
    for record in records:
        for path, value in flattened(record).items():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                items[path] += len(value)
    return [path for path, _ in items.most_common()]


def page_named(names: Iterable[str]) -> str:
    """The array whose items --columns takes for the rows, if it names one."""
    return next((name.partition(EACH)[0] for name in names if EACH + "." in name), "")


def is_empty_page(record: Record) -> bool:
    """An empty array, and at most a cursor beside it."""
    others = [value for value in record.values() if value != []]
    return len(others) < len(record) <= 2 and not any(isinstance(v, list | dict) for v in others)


def items_of(record: Record, page: str) -> list[Any]:
    """A record that is no such page is its own only item."""
    if not page or not isinstance(record, dict):
        return [record]
    items = table_in(record) if page == TABLE else flattened(record).get(page)
    return items if isinstance(items, list) else [record]


def joined(record: Record, page: str) -> list[Record]:
    """Each item with the keys that lie beside its array. Those alone, if it is empty."""
    beside = flattened(record)
    items = beside.pop(page, None)
    if not isinstance(items, list) or not items:
        return [beside]
    return [{**beside, page + EACH: item} for item in items]


def table_in(record: Record) -> list[Record] | None:
    """Its rows, if it is stored by column, by index, or split into `columns` and `data`."""
    values = list(record.values())
    if record.keys() - {"index"} == {"columns", "data"} and _all(list, values):
        if not (_all(str, record["columns"]) and _all(list, record["data"])):
            return None
        return [dict(zip(record["columns"], row, strict=False)) for row in record["data"]]
    if len(values) < 2:
        return None
    if _all(list, values) and len(set(map(len, values))) == 1 and len(values) > 2:
        return [dict(zip(record, row, strict=True)) for row in zip(*values, strict=True)]
    if not _all(dict, values):
        return None
    if all(own.keys() == values[0].keys() for own in values) and _are_ids(values[0]):
        return [{name: own[key] for name, own in record.items()} for key in values[0]]
    return [{"index": key, **row} for key, row in record.items()] if _are_ids(record) else None


def _all(kind: type, values: list[Any]) -> bool:
    return all(isinstance(value, kind) for value in values)


def _are_ids(keys: Iterable[str]) -> bool:
    return all(re.search(r"\d", key) for key in keys)
