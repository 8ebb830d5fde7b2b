"""What a file is, from its first bytes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice

from cem_spark.errors import InputError
from cem_spark.reading import columns, layout, pages, paths, platforms, records, text
from cem_spark.reading.canonical import VIAS
from cem_spark.reading.delimited import Layout
from cem_spark.reading.partitions import folder_values
from cem_spark.reading.platforms import cascades, mastodon
from cem_spark.reading.platforms.base import Record
from cem_spark.reading.sample import SAMPLE_ROWS, Sample, is_recent, mostly
from cem_spark.reading.start import Start, as_cell, columnar_format, objects_in, start_of
from cem_spark.settings import ReadOptions

SPARSE = ("rid", "author", "posted", "kind", *VIAS)  # a JSON file of originals may lack their keys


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
    page: str = ""  # where in each JSON record its rows are, if it has many
    owners: tuple[tuple[str, str], ...] = ()  # (path, user), for lists whose owner is elsewhere
    with_path: bool = False  # for a query
    renamed_rid: str = field(default="", compare=False)  # see `columns.renamed_rid`

    @property
    def names(self) -> dict[str, str]:
        own = self.layout.names if self.layout else dict(self.fields.keys) if self.fields else {}
        return {**own, **dict(self.from_folders)}

    @property
    def needs_path(self) -> bool:
        return self.lists or self.with_path or bool(self.from_folders)


def detect(
    head: Callable[[int], bytes], path: str, roles: columns.Roles, options: ReadOptions
) -> Kind | None:
    """None for a file with nothing in it. `head(n)` gives its first n bytes."""
    source, head = path.rpartition("/")[2], cache(head)
    if roles.of_graph and not options.columns and mastodon.is_other_export(path, head(text.HEAD)):
        raise NotFollows(
            f"{source} holds a Mastodon user's mutes, blocks, bookmarks or lists, not whom they "
            "follow. That is in following_accounts.csv."
        )
    if name := columnar_format(head(text.HEAD), options):
        return Kind(name)
    if (start := start_of(head, source, options)) is None:
        return None
    if not roles.needed:
        return _with_every_column(start, path)
    if start.is_json:
        return _json(start, path, roles, options)
    nodes, rest = _node_list(start.lines)
    if options.format == "netinf" or (
        options.format is None and nodes and _is_netinf(nodes, rest, roles)
    ):
        return Kind("netinf", start.encoding, document=True)
    if roles.of_trace:
        name = options.format or cascades.format_of(start.lines)
        if name in (cascades.PAIRS, cascades.PATHS):
            return Kind(name, start.encoding, document=name == cascades.PAIRS)
    return _delimited(start, path, roles, options)


def _with_every_column(start: Start, path: str) -> Kind | None:
    if start.is_json:
        is_empty = re.fullmatch(r"\s*\[\s*\]\s*", start.text)
        return None if is_empty else Kind("json", start.encoding, document=start.is_document)
    table = layout.sniff(start.lines, columns.TRACE, {}, path.rpartition("/")[2], (), narrowest=2)
    places = [(str(place), place) for place in range(table.width)]
    # A column of times tells rows from the lines of a quoted text.
    dated = (place for _, place in places if mostly(table.sample.values(place), is_recent))
    places += [("t", place) for place in islice(dated, 1)]
    found, header = table.layout(start.lines, tuple(places)), table.header
    keys = tuple((f"folder {key}", key) for key in folder_values(path) if key not in (header or ()))
    return Kind("csv", start.encoding, found, from_folders=keys, with_path=True)


def _delimited(start: Start, path: str, roles: columns.Roles, options: ReadOptions) -> Kind:
    source, keys = f"{path.rpartition('/')[2]}, read as csv,", list(folder_values(path))
    given = columns.chosen(options.columns, roles)
    table = layout.sniff(start.lines, roles, given, source, keys)
    sample, name = table.sample, format_of(table.header or (), roles, "csv")
    if table.header is None and not given:
        given = _in_the_usual_order(sample, roles, source)
    is_export = name == mastodon.EXPORT.name
    may_lack = ("dst",) if is_export else columns.may_lack(roles, options)
    places = columns.locate(sample, roles, given, source, keys, may_lack)
    lacks_owner = is_export and "dst" not in places
    if lacks_owner:
        mastodon.require_owner(path)
    own, from_folders = _split(places, table.width, keys)
    found = table.layout(start.lines, own)
    return Kind(name, start.encoding, found, from_folders=from_folders, lists=lacks_owner)


def _in_the_usual_order(sample: Sample, roles: columns.Roles, source: str) -> dict[str, str]:
    """For a table without a header, if its values allow that."""
    width, needed = len(sample.header), list(roles.needed)
    usual = {role: place for place, role in enumerate(needed)}
    if width < len(needed) or any(map(sample.values, range(len(needed), width))):
        cause = f"has {width} columns and no header that names {', '.join(needed)}."
    elif roles.of_trace and not sample.is_in_the_papers_order():
        taken = columns.shown_in(sample, sample.header, usual).removeprefix("Taken so far")
        cause = f"has no header, and its values do not fit the usual order{taken}".rstrip()
    else:
        return {role: str(place + 1) for role, place in usual.items()}
    positions = "Columns go by their positions, from 1. " if roles.flag else ""
    raise columns.MissingColumn(f"{source} {cause} {positions}{columns.cure(roles)}")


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


def _json(start: Start, path: str, roles: columns.Roles, options: ReadOptions) -> Kind | None:
    source, objects = path.rpartition("/")[2], objects_in(start, path, SAMPLE_ROWS)
    kind = Kind("json", start.encoding, document=start.is_document)
    if re.fullmatch(r"\s*\[\s*\]\s*", start.text):
        is_empty_list = roles.of_graph and mastodon.owner_of(path)
        return replace(kind, format="mastodon", lists=True) if is_empty_list else None
    if roles.of_graph and not options.columns:
        formats = Counter(found.name for found in map(platforms.list_format_of, objects) if found)
        if formats:
            name = max(formats, key=lambda name: (name != "error", formats[name]))
            return replace(kind, format=name, lists=True)
    elif roles.of_trace and start.is_whole and objects and all(map(pages.is_empty_page, objects)):
        return None
    recognised, page = _platform_of(objects, roles)
    name = options.format or (recognised if not options.columns else "json")
    if name != "json":
        if not (roles.of_trace or roles.of_graph):
            raise InputError(f"{source} holds {name} posts, not users. Give a table with uid.")
        if not roles.of_trace:
            raise InputError(
                f"{source} holds {name} posts, not follows. Give saved follow lists, or a table of "
                "src, dst, where dst is the follower."
            )
        return replace(kind, format=name, page=page)
    if not objects:
        raise InputError(
            f"{source} has no whole JSON object near its start. Write one object a line, or "
            "name the format with --format."
        )
    return _json_table(objects, kind, path, roles, options)


def _platform_of(objects: list[Record], roles: columns.Roles) -> tuple[str, str]:
    """Its format, or else "json"; and the page, if the posts lie in an array of each record."""
    if votes := Counter(filter(None, map(platforms.recognise, objects))):
        return votes.most_common(1)[0][0], ""
    keys = list({key for record in objects[:20] for key in paths.flattened(record)})
    if roles.of_trace and columns.recognised(keys, roles, {}) < 3:
        for page in pages.pages_in(objects):
            items = [item for record in objects for item in pages.items_of(record, page)]
            names = (platforms.recognise(item) for item in items if isinstance(item, dict))
            if votes := Counter(filter(None, names)):
                return votes.most_common(1)[0][0], page
    return "json", ""


def _json_table(
    objects: list[Record], kind: Kind, path: str, roles: columns.Roles, options: ReadOptions
) -> Kind:
    source, keys = f"{path.rpartition('/')[2]}, read as json,", list(folder_values(path))
    given = columns.chosen(options.columns, roles)
    page, rows = _rows_in(objects, given)
    flat = [paths.flattened(record) for record in rows[:SAMPLE_ROWS]]
    header = list(dict.fromkeys(key for record in flat for key in record))
    for role, name in given.items():
        if not columns.places_of([*header, *keys], name):
            key = paths.spelled_as(header, paths.column_of(name))
            # Originals may leave some keys out, and all come first. The reader checks they occur.
            if role in SPARSE or any(paths.value_at(record, key) is not None for record in flat):
                header.append(key)
    sample = Sample(header, lambda: [[as_cell(paths.value_at(r, k)) for k in header] for r in flat])
    may_lack = ("rid", *columns.may_lack(roles, options))
    places = columns.locate(sample, roles, given, source, keys, may_lack)
    own, from_folders = _split(places, len(header), keys)
    named = {role: header[place] for role, place in own}
    if roles.of_trace and "rid" not in places:
        named["rid"] = "rid"
    if roles.of_trace and not sample.values(places.get("rid", len(header))):
        kind = replace(kind, renamed_rid=columns.renamed_rid(sample, places))
    fields, name = records.Fields(tuple(named.items())), format_of(header, roles, "json")
    return replace(kind, format=name, fields=fields, from_folders=from_folders, page=page)


def _rows_in(objects: list[Record], given: dict[str, str]) -> tuple[str, list[Record]]:
    """The page, if a record holds many rows, and the rows."""
    if page := pages.page_named(given.values()):
        page = paths.spelled_as(pages.pages_in(objects), page)
        return page, [row for record in objects for row in pages.joined(record, page)]
    table = pages.table_in(objects[0]) if len(objects) == 1 else None
    return (pages.TABLE, table) if table else ("", objects)
