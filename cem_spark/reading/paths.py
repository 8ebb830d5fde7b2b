"""How --columns names a value that lies inside another.

`user.id` is a nested key. `tags.0` is an array's first item, and `tags.e` its first item that is
labelled `e`. `uri#2` is the second part of a text, and `action:share` picks a kind.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import whole, with_columns
from cem_spark.errors import InputError
from cem_spark.reading.canonical import Raw
from cem_spark.reading.platforms import plain
from cem_spark.reading.platforms.base import Record

MAX_DEPTH = 100  # of the keys that --columns can name
_SUFFIXES = re.compile(r"(.+?)(?:#([1-9]\d*))?(?::([^:]*))?", re.DOTALL)
_PART = re.compile(r"""[^\s/\[\]{}<>'",=]+""")


def dotted(name: str) -> str:
    """`tags[0][1]` as `tags.0.1`."""
    return re.sub(r"\[([^\[\]]+)\]", r".\1", name)


def column_of(name: str) -> str:
    """Without the part or the kind that it picks."""
    found = _SUFFIXES.fullmatch(name)
    return dotted(found[1] if found else name)


def spelled_as(keys: list[str], path: str) -> str:
    """With its start in the spelling of the key that it means, if there is one."""
    steps = path.split(".")
    for end in range(len(steps), 0, -1):
        if alike := [key for key in keys if plain(key) == plain("".join(steps[:end]))]:
            return ".".join([alike[0], *steps[end:]])
    return path


def suffix_of(name: str, column: str) -> str:
    """What `name` picks from the column that it found, whose own name may have a # or a colon."""
    found = _SUFFIXES.fullmatch(name)
    suffix = name[found.end(1) :] if found else ""
    return "" if column.lower().endswith(suffix.lower()) else suffix


def parts_of(text: str) -> list[str]:
    """Of a URI after its scheme, or of a list or a sentence."""
    found = _PART.findall(re.sub(r"^\w+://", "", text))
    return list(filter(None, (part.removeprefix("@").rstrip(":") for part in found)))


def part(text: str, number: int) -> str:
    return "".join(parts_of(text)[number - 1 : number])


def picked(raw: Raw, given: dict[str, str]) -> Raw:
    """With the parts and the kinds that --columns asks for."""
    for role, name in given.items():
        if role not in raw.table.column_names or not (suffix := suffix_of(name, raw.names[role])):
            continue
        number, colon, kinds = suffix.removeprefix("#").partition(":")
        if number and raw.table[role].type.num_fields:
            raise InputError(
                f"--columns asks for a part of {raw.names[role]!r}, which is no text. Name an "
                f"item of it, as in {raw.names[role]}.0."
            )
        if number:
            texts = pc.dictionary_encode(whole(raw.table[role]).cast(pa.string()))
            parts = [part(text, int(number)) for text in texts.dictionary.to_pylist()]
            values = pa.array(parts, pa.string()).take(texts.indices)
            raw = replace(raw, table=with_columns(raw.table, {role: values}))
        if colon and role == "kind":
            raw = replace(raw, repost_kinds=tuple(kinds.split("|")))
    return raw


def flattened(record: Record, prefix: str = "") -> Record:
    """Nested objects as dotted keys. Arrays stay whole."""
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_DEPTH:
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def value_at(flat: Record, path: str) -> Any:
    """In a `flattened` record, by a path that may lead into its arrays."""
    if path in flat:
        return flat[path]
    steps = path.split(".")
    for end in range(1, len(steps)):
        if isinstance(value := flat.get(".".join(steps[:end])), list):
            for step in steps[end:]:
                value = _step(value, step)
            return value
    return None


def _step(value: Any, step: str) -> Any:
    if isinstance(value, dict):
        alike = (own for key, own in value.items() if plain(key) == plain(step))
        return value[step] if step in value else next(alike, None)
    if not isinstance(value, list):
        return None
    if step.isdecimal():
        return value[int(step)] if int(step) < len(value) else None
    return next((item for item in value if _label(item) == step), None)


def _label(item: Any) -> str | None:
    """An object's `type`, or the word that an array starts with."""
    if isinstance(item, dict):
        item = [item.get("type")]
    first = item[0] if isinstance(item, list) and item else None
    return first if isinstance(first, str) and re.fullmatch(r"[A-Za-z_]{1,30}", first) else None


def every_value(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """With its path. An item goes by its label if it has one, since its position may vary."""
    if not isinstance(value, dict | list) or path.count(".") >= MAX_DEPTH:
        yield path, value
        return
    if isinstance(value, list):
        items: Record = {}
        for position, item in enumerate(value):
            items.setdefault(_label(item) or str(position), item)
        value = items
    for key, inner in value.items():
        yield from every_value(inner, f"{path}.{key}" if path else key)
