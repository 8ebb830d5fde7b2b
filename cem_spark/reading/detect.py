"""What a file is, from its first bytes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from cem_spark.errors import InputError
from cem_spark.reading import columns, layout, platforms, records, text
from cem_spark.reading.delimited import Layout
from cem_spark.settings import ReadOptions

COLUMNAR = {b"PAR1": "parquet", b"ORC": "orc"}
UNREADABLE = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. End its name in .zip, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"\x1f\x8b": "gzip data. End its name in .gz, once",
    b"BZh9": "bzip2 data. End its name in .bz2",
    b"\xfd7zXZ": "xz data. End its name in .xz, once",
    b"\x28\xb5\x2f\xfd": "zstd data. End its name in .zst, once",
    b"window.YTD.": "from a personal X or Twitter archive, which cannot be used: it holds one "
    "account, and names neither the posts that were reposted nor their other reposters. Collect "
    "the reposts of many users",
}


@dataclass(frozen=True)
class Kind:
    """Files of one kind are read together."""

    format: str
    encoding: str = "utf-8"
    layout: Layout | None = None
    fields: records.Fields | None = None
    document: bool = False  # the whole file is one record set, not a record a line

    @property
    def names(self) -> dict[str, str]:
        if self.layout is not None:
            return self.layout.names
        return dict(self.fields.keys) if self.fields else {}


def detect(
    head: Callable[[int], bytes], source: str, roles: columns.Roles, options: ReadOptions
) -> Kind | None:
    """None for a file with nothing in it. `head(n)` gives its first n bytes."""
    data, size = head(text.HEAD), text.HEAD
    for magic, name in COLUMNAR.items():
        binary = data.startswith(magic) and not data[:64].decode("latin-1").isprintable()
        if options.format == name or (binary and b"\0" in data and options.format is None):
            return Kind(name)
    for magic, cure in UNREADABLE.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {cure}.")
    few_lines, one_object = (
        data.count(b"\n") + data.count(b"\r") < 8,
        re.match(rb"\s*\{\s*\n", data),
    )
    if len(data) == size and (few_lines or one_object or _is_node_list(data)):
        size = text.MAX_LINE + 1
        data = head(size)
    encoding = text.encoding_of(data, options.encoding)
    sample = (
        data.decode(encoding, "replace") if encoding in text.WIDE else text.decode(data, encoding)
    )
    if not sample.strip(" \t\r\n,;\ufeff"):
        return None
    if len(re.findall("[\0-\x08]", sample[:1000])) > 3:
        raise InputError(f"{source} is a binary file. Give CSV, JSON, Parquet or ORC.")
    lines = re.split(r"\r\n?|\n", sample)
    is_json = re.match(r"\s*(\[\s*[\[{\]]|\{)", sample) is not None
    is_json |= sum(line.startswith('{"') for line in lines[:6]) >= 3  # below a comment, say
    if len(data) == size and not sample.lstrip().startswith("["):
        lines.pop()  # cut short
        if not lines:
            raise text.too_long(source)
    given = columns.chosen(options.columns, roles)
    if options.format in ("json", *platforms.ADAPTERS) or (options.format is None and is_json):
        return _json(sample, lines, encoding, source, roles, options)
    nodes, rest = _node_list(lines)
    if options.format == "netinf" or (
        options.format is None and nodes and _is_netinf(nodes, rest, roles)
    ):
        return Kind("netinf", encoding, document=True)
    found = layout.sniff(lines, roles, given, f"{source}, read as csv,")
    return Kind(format_of(found.header or (), "csv"), encoding, found)


def format_of(header: Iterable[str], otherwise: str) -> str:
    collector = platforms.collector_of(header)
    return collector.name if collector else otherwise


def _is_node_list(data: bytes) -> bool:
    return all(re.fullmatch(rb"\d+,[^,]*", line) for line in data.splitlines()[:50])


def _node_list(lines: list[str]) -> tuple[list[str], list[str]]:
    blank = next((i for i, line in enumerate(lines) if not line.strip()), 0)
    return lines[:blank], [line for line in lines[blank : blank + 200] if line.strip()]


def _is_netinf(nodes: list[str], rest: list[str], roles: columns.Roles) -> bool:
    """NetInf lists `id,name` for each node once, then a blank line, then cascades or edges."""
    if not rest or not all(re.fullmatch(r"\d+,[^,]*", line) for line in nodes):
        return False
    ids, names = zip(*(line.strip().split(",") for line in nodes), strict=True)
    if "t" in roles.needed:
        return True
    # An edge list can have an empty row too, but its lines above are not names of nodes.
    listed = set(ids)
    named = ids == names or not all(name.isdecimal() for name in names)
    return named and all(set(line.strip().split(",")[:2]) <= listed for line in rest)


def _json(
    sample: str,
    lines: list[str],
    encoding: str,
    source: str,
    roles: columns.Roles,
    options: ReadOptions,
) -> Kind | None:
    opening = (
        next(line for line in lines if line.strip()).strip() if any(map(str.strip, lines)) else ""
    )
    # An object that is indented over several lines, as jq and editors save it.
    document = opening.startswith("[") or opening == "{"
    found = [
        r for part in ([sample] if document else lines[:2000]) for r in _whole_values(part, source)
    ]
    if not found and re.fullmatch(r"\s*\[\s*\]\s*", sample):
        return None
    objects = [record for record in found[:2000] if isinstance(record, dict)]
    votes = Counter(filter(None, map(platforms.recognise, objects)))
    name = options.format or (
        votes.most_common(1)[0][0] if votes and not options.columns else "json"
    )
    if name != "json":
        if "t" not in roles.needed:
            raise InputError(f"{source} holds {name} posts, not edges. Give a table of src, dst.")
        return Kind(name, encoding, document=document)
    if not objects:
        raise InputError(
            f"{source} has no whole JSON object near its start. Write one object a line, or "
            "name the format with --format."
        )
    keys = list(dict.fromkeys(key for record in objects for key in records.flattened(record)))
    given = columns.chosen(options.columns, roles)
    # Originals may leave rid out, and all come first.
    if "rid" in given and platforms.plain(given["rid"]) not in map(platforms.plain, keys):
        keys.append(given["rid"])
    places = columns.locate(keys, roles, given, f"{source}, read as json,", may_lack="rid")
    named = {role: keys[i] for role, i in places.items()}
    fields = records.Fields(
        tuple(({"rid": "rid", **named} if "rid" in roles.needed else named).items())
    )
    return Kind(format_of(keys, "json"), encoding, fields=fields, document=document)


def _whole_values(part: str, source: str) -> list[Any]:
    values: list[Any] = []
    try:
        for value in records.values_in(part, source):
            values.append(value)
    except InputError:
        raise
    except ValueError:
        pass  # the sample ends here; the real read judges the file
    return values
