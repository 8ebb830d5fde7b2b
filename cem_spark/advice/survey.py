"""A sample of the input's records, with every path in them as a column."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading import columns, files, layout, pages, paths, query
from cem_spark.reading.columnar import by_schema
from cem_spark.reading.origin import Origin
from cem_spark.reading.partitions import folder_values
from cem_spark.reading.platforms.base import Record
from cem_spark.reading.sample import Sample, is_id, mostly, time_of
from cem_spark.reading.start import Start, as_cell, columnar_format, objects_in, start_of
from cem_spark.settings import ReadOptions
from cem_spark.spark.storage import read_files

ROWS, BYTES, FILES = 5000, 8 << 20, 20  # the files share the bytes, but each gets at least 1 MB
ROW_LENGTH = 20_000  # of a DataFrame's row as JSON
PATHS, PAGES, PARTS = 1000, 3, 8
CELLS = 60_000  # so a wide table gives fewer rows, and its advice takes no longer
_HAS_PARTS = re.compile(r"\w+://|RT @|[\[{]")


@dataclass(frozen=True)
class Survey:
    samples: list[Sample]  # of the records, and of the items of each array that may hold the rows
    has_every_row: bool
    has_every_path: bool
    accepts: Callable[[ReadOptions], bool] = lambda options: True  # whether every file would


def survey(
    spark: SparkSession, data: Origin | DataFrame, options: ReadOptions, file: str | None
) -> Survey | None:
    """Of the files that are like `file`, or like the first. None if it holds no table."""
    with suppress(InputError, PySparkException, Py4JJavaError):  # the refusal names the cause
        if options.sql is not None:
            with ExitStack() as settings:
                return _of_frame(query.queried(spark, data, options, settings).frame)
        if not isinstance(data, Origin):
            return _of_frame(data)
        if data.table is not None:
            return _of_frame(data.table)
        entries = files.entries(spark, data.files, columns.TRACE, files.LeftOut())
        entries.sort(key=lambda entry: files.path_of_entry(entry) != file)
        if not entries:
            return None
        found = _of_files(spark, entries[:FILES], options)
        return found and replace(found, has_every_row=found.has_every_row and len(entries) <= FILES)
    return None


def _of_frame(frame: DataFrame) -> Survey:
    as_json = F.to_json(F.struct("*"), {"ignoreNullFields": "false"})
    rows = frame.select(F.substring(as_json, 1, ROW_LENGTH)).take(ROWS + 1)
    records = []
    for (text,) in rows:
        with suppress(ValueError):  # it was cut
            records.append(json.loads(text))
    return _of_records(records, len(records) == len(rows))


def _of_files(spark: SparkSession, entries: list[Any], options: ReadOptions) -> Survey | None:
    first = columnar_format(entries[0].head(100), options)
    if first is not None:
        uris = [entry.uri for entry in entries]
        with ExitStack() as settings:
            schema, own = next(iter(by_schema(spark, first, uris, settings).items()))
            found = _of_frame(read_files(spark, first, own, schema))
        return replace(found, has_every_row=found.has_every_row and own == uris)
    size = max(BYTES // len(entries), 1 << 20)
    starts = [(e, start_of(e.head, e.name, options, size)) for e in entries]
    texts = [(files.path_of_entry(entry), start) for entry, start in starts if start]
    if not texts:
        return None
    alike = [(path, start) for path, start in texts if start.is_json == texts[0][1].is_json]
    found = _of_json(alike) if alike[0][1].is_json else _of_delimited(alike, options)

    def accepts(tried: ReadOptions) -> bool:
        with suppress(InputError):
            files.detect_all(entries, columns.TRACE, tried, files.LeftOut())
            return True
        return False

    whole = len(alike) == len(texts) and all(start.is_whole for _, start in texts)
    return replace(found, has_every_row=found.has_every_row and whole, accepts=accepts)


def _of_json(texts: list[tuple[str, Start]]) -> Survey:
    records: list[Record] = []
    for path, start in texts:
        objects = objects_in(start, path, ROWS + 1)
        table = pages.table_in(objects[0]) if len(objects) == 1 else None
        records += [{**record, **folder_values(path)} for record in table or objects]
    return _of_records(records, True)


def _of_delimited(texts: list[tuple[str, Start]], options: ReadOptions) -> Survey:
    given, header, rows, whole = columns.chosen(options.columns, columns.TRACE), None, [], True
    for path, start in texts:
        keys = folder_values(path)
        sniff = partial(layout.sniff, start.lines, columns.TRACE, given, path, list(keys))
        table = sniff(_most_rows(sniff().width) + 1)
        header = header or [*table.sample.header, *keys]
        whole &= not table.sample.is_ragged
        if header == [*table.sample.header, *keys]:
            rows += [
                [*row, *(value or "" for value in keys.values())] for row in table.sample.cells
            ]
        else:
            whole = False
    most = _most_rows(len(header or []))
    sample, every_path = _with_parts(header or [], rows[:most])
    return Survey([sample], whole and len(rows) <= most, every_path)


def _most_rows(width: int) -> int:
    return min(ROWS, max(CELLS // max(width, 1), 2))


def _of_records(records: list[Record], whole: bool) -> Survey:
    arrays = pages.pages_in(records[:ROWS])
    views: list[Iterable[Record]] = [records]
    views += [
        chain.from_iterable(map(partial(pages.joined, page=own), records)) for own in arrays[:PAGES]
    ]
    samples, every_path = [], len(arrays) <= PAGES
    for view in views:
        rows: list[Record] = []
        for row in view:
            if len(rows) >= _most_rows(max(map(len, rows[:20]), default=1)):
                whole = False
                break
            rows.append(dict(islice(paths.every_value(row), PATHS + 1)))
        names = Counter(name for row in rows for name in row)
        kept = {name for name, _ in names.most_common(PATHS)}
        header = [name for name in names if name in kept]
        cells = [[as_cell(row.get(name)) for name in header] for row in rows]
        sample, every_part = _with_parts(header, cells)
        samples.append(sample)
        every_path &= every_part and len(names) <= PATHS
    return Survey(samples, whole, every_path)


def _with_parts(header: list[str], rows: list[list[str]]) -> tuple[Sample, bool]:
    """URIs, lists in a cell and "RT @name" hold ids too. Also whether all parts became columns."""
    names, added, every_part = list(header), [], True
    for place, name in enumerate(header):
        cells = [row[place] for row in rows]
        filled = [cell for cell in cells if len(cell) > 4]
        is_retweet = any(cell.startswith("RT @") for cell in filled)
        has_parts = is_retweet or mostly(filled, _HAS_PARTS.match)
        if not has_parts or len(names) >= PATHS or header.count(name) > 1:
            every_part = every_part and not any(map(_may_hide_ids, set(filled)))
            continue
        parts = [paths.parts_of(cell) for cell in cells]
        longest = max(map(len, parts))
        every_part &= is_retweet or longest <= PARTS
        for number in [2] if is_retweet else range(1, min(longest, PARTS) + 1):
            names.append(f"{name}#{number}")
            added.append(["".join(own[number - 1 : number]) for own in parts])
    wide = [[*row, *(column[i] for column in added)] for i, row in enumerate(rows)]
    return Sample(names, lambda: wide), every_part


def _may_hide_ids(cell: str) -> bool:
    return (
        not cell.isalnum() and sum(map(is_id, paths.parts_of(cell))) > 1 and time_of(cell) is None
    )
