"""What a file is, from its first bytes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from cem_spark.errors import InputError
from cem_spark.reading import advice, columns, layout, platforms, records, text
from cem_spark.reading.canonical import VIAS
from cem_spark.reading.delimited import Layout
from cem_spark.reading.partitions import folder_values
from cem_spark.reading.platforms import mastodon
from cem_spark.reading.sample import SAMPLE_ROWS, Sample
from cem_spark.settings import ReadOptions

SPARSE = ("rid", *VIAS)
COLUMNAR = {b"PAR1": "parquet", b"ORC": "orc"}
UNREADABLE = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. End its name in .zip or .xlsx",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "gzip data. End its name in .gz, once",
    b"BZh9": "bzip2 data. End its name in .bz2",
    b"\xfd7zXZ": "xz data. End its name in .xz, once",
    b"\x28\xb5\x2f\xfd": "zstd data. End its name in .zst, once",
    b"window.YTD.": "from a personal X or Twitter archive, which cannot be used: it holds one "
    "account, and names neither the posts that were reposted nor their other reposters. Collect "
    "the reposts of many users",
}


class NotFollows(InputError):
    """A file that lies beside follow lists, and looks like one."""


@dataclass(frozen=True)
class Kind:
    """Files of one kind are read together."""

    format: str
    encoding: str = "utf-8"
    layout: Layout | None = None
    fields: records.Fields | None = None
    document: bool = False  # the whole file is one record set, not a record a line
    from_folders: tuple[tuple[str, str], ...] = ()  # (role, key)
    lists: bool = False  # saved follow lists, some of which only their path says the owner of

    @property
    def names(self) -> dict[str, str]:
        own = self.layout.names if self.layout else dict(self.fields.keys) if self.fields else {}
        return {**own, **dict(self.from_folders)}

    @property
    def needs_path(self) -> bool:
        return self.lists or bool(self.from_folders)


@dataclass(frozen=True)
class Detected:
    kind: Kind
    sample: Sample | None = None  # if it is a table
    places: dict[str, int] = field(default_factory=dict)  # of the roles, in that


def detect(
    head: Callable[[int], bytes], path: str, roles: columns.Roles, options: ReadOptions
) -> Detected | None:
    """None for a file with nothing in it. `head(n)` gives its first n bytes."""
    source = path.rpartition("/")[2]
    data, size = head(text.HEAD), text.HEAD
    if roles.of_graph and not options.columns and mastodon.is_other_export(path, data):
        raise NotFollows(
            f"{source} holds a Mastodon user's mutes, blocks, bookmarks or lists, not whom they "
            "follow. That is in following_accounts.csv."
        )
    for magic, name in COLUMNAR.items():
        binary = data.startswith(magic) and not data[:64].decode("latin-1").isprintable()
        if options.format == name or (binary and b"\0" in data and options.format is None):
            return Detected(Kind(name))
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
        return _json(sample, lines, encoding, path, roles, options)
    nodes, rest = _node_list(lines)
    if options.format == "netinf" or (
        options.format is None and nodes and _is_netinf(nodes, rest, roles)
    ):
        return Detected(Kind("netinf", encoding, document=True))
    return _delimited(lines, encoding, path, roles, given)


def _delimited(
    lines: list[str], encoding: str, path: str, roles: columns.Roles, given: dict[str, str]
) -> Detected:
    source, keys = f"{path.rpartition('/')[2]}, read as csv,", list(folder_values(path))
    table = layout.sniff(lines, roles, given, source, keys)
    sample, name = table.sample, format_of(table.header or (), roles, "csv")
    if table.header is None and not given:
        given = _in_the_usual_order(sample, roles, source)
    is_export = name == mastodon.EXPORT.name
    places = columns.locate(sample, roles, given, source, keys, may_lack="dst" if is_export else "")
    lacks_owner = is_export and "dst" not in places
    if lacks_owner:
        mastodon.require_owner(path)
    own, from_folders = _split(places, table.width, keys)
    header = None if table.header is None else tuple(table.header)
    found = Layout(table.delimiter, table.width, own, header, table.above)
    kind = Kind(name, encoding, found, from_folders=from_folders, lists=lacks_owner)
    return Detected(kind, sample, places)


def _in_the_usual_order(sample: Sample, roles: columns.Roles, source: str) -> dict[str, str]:
    """For a table without a header, if its values allow that."""
    width, needed = len(sample.header), list(roles.needed)
    usual = {role: place for place, role in enumerate(needed)}
    if any(sample.values(column) for column in range(len(needed), width)):
        cause = f"has {width} columns and no header that names {', '.join(needed)}."
    elif roles.of_trace and not advice.is_in_the_papers_order(sample):
        taken = columns.shown_in(sample, sample.header, usual).removeprefix("Taken so far")
        cause = f"has no header, and its values do not fit the usual order{taken}".rstrip()
    else:
        return {role: str(place + 1) for role, place in usual.items()}
    positions = " Columns go by their positions, from 1." if roles.flag else ""
    raise columns.MissingColumn(
        f"{source} {cause} {columns.cure(sample, roles, {}, {})}{positions}"
    )


def _split(
    places: dict[str, int], width: int, keys: list[str]
) -> tuple[tuple[tuple[str, int], ...], tuple[tuple[str, str], ...]]:
    """The roles of the file's own columns, and those of its folders' keys."""
    own = tuple((role, place) for role, place in places.items() if place < width)
    return own, tuple(
        (role, keys[place - width]) for role, place in places.items() if place >= width
    )


def format_of(header: Iterable[str], roles: columns.Roles, otherwise: str) -> str:
    collector = platforms.collector_of(header, roles.collectors)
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
    if roles.of_trace:
        return True
    # An edge list can have an empty row too, but its lines above are not names of nodes.
    listed = set(ids)
    named = ids == names or not all(name.isdecimal() for name in names)
    return named and all(set(line.strip().split(",")[:2]) <= listed for line in rest)


def _json(
    start: str,
    lines: list[str],
    encoding: str,
    path: str,
    roles: columns.Roles,
    options: ReadOptions,
) -> Detected | None:
    source = path.rpartition("/")[2]
    opening = next((line.strip() for line in lines if line.strip()), "")
    # An object that is indented over several lines, as jq and editors save it.
    document = opening.startswith("[") or opening == "{"
    parts = [start] if document else lines[:SAMPLE_ROWS]
    found = [value for part in parts for value in _whole_values(part, source)]
    if not found and re.fullmatch(r"\s*\[\s*\]\s*", start):
        is_empty_list = roles.of_graph and mastodon.owner_of(path)
        return (
            Detected(Kind("mastodon", encoding, document=True, lists=True))
            if is_empty_list
            else None
        )
    objects = [record for record in found[:SAMPLE_ROWS] if isinstance(record, dict)]
    if roles.of_graph and not options.columns:
        formats = Counter(found.name for found in map(platforms.list_format_of, objects) if found)
        if formats:
            name = max(formats, key=lambda name: (name != "error", formats[name]))
            return Detected(Kind(name, encoding, document=document, lists=True))
    votes = Counter(filter(None, map(platforms.recognise, objects)))
    name = options.format or (
        votes.most_common(1)[0][0] if votes and not options.columns else "json"
    )
    if name != "json":
        if not (roles.of_trace or roles.of_graph):
            raise InputError(f"{source} holds {name} posts, not users. Give a table with uid.")
        if not roles.of_trace:
            raise InputError(
                f"{source} holds {name} posts, not follows. Give saved follow lists, or a table of "
                "src, dst, where dst is the follower."
            )
        return Detected(Kind(name, encoding, document=document))
    if not objects:
        raise InputError(
            f"{source} has no whole JSON object near its start. Write one object a line, or "
            "name the format with --format."
        )
    return _json_table(objects, Kind("json", encoding, document=document), path, roles, options)


def _json_table(
    objects: list[dict[str, Any]], kind: Kind, path: str, roles: columns.Roles, options: ReadOptions
) -> Detected:
    source, keys = f"{path.rpartition('/')[2]}, read as json,", list(folder_values(path))
    flat = [records.flattened(record) for record in objects]
    header = list(dict.fromkeys(key for record in flat for key in record))
    given = columns.chosen(options.columns, roles)
    # Originals may leave these out, and all come first. The reader checks that they occur.
    spelled = set(map(platforms.plain, [*header, *keys]))
    header += [
        given[role]
        for role in SPARSE
        if role in given and platforms.plain(given[role]) not in spelled
    ]
    sample = Sample(header, lambda: [[_cell(record.get(key)) for key in header] for record in flat])
    places = columns.locate(sample, roles, given, source, keys, may_lack="rid")
    own, from_folders = _split(places, len(header), keys)
    named = {role: header[place] for role, place in own}
    if roles.of_trace and "rid" not in places:
        named["rid"] = "rid"
    fields, name = records.Fields(tuple(named.items())), format_of(header, roles, "json")
    return Detected(
        replace(kind, format=name, fields=fields, from_folders=from_folders), sample, places
    )


def _cell(value: Any) -> str:
    return "" if value is None or value == [] else str(value).strip()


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
