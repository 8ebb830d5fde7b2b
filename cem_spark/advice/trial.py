"""One reading, run on the sample by the code that a run uses."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from cem_spark.advice.clues import Column
from cem_spark.arrays import encode, with_columns
from cem_spark.errors import InputError
from cem_spark.reading import columns, kinds, paths, reposts, text
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.times import TimeReader
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions
from cem_spark.trace.ordering import Rules, in_episodes

Row = dict[str, Any]


@dataclass
class Trial:
    options: ReadOptions
    rows: int = 0
    faulty: int = 0  # malformed, or sharing a pid with another post
    reposts: int = 0
    found: int = 0  # reposts of another user's post that is known
    logged: int = 0  # of those, the ones whose original has a row of its own
    repeated: int = 0  # reposts by the author, or by a user who had reposted the post already
    later: int = 0  # than the original, or else than another repost
    earlier: int = 0  # than the original
    kinds: dict[str, int] = field(default_factory=dict)  # that were taken for reposts, if in doubt
    kind_column: str = ""
    tells_kinds: bool = False  # that column matters, and a run would not find it by itself
    lasted: int = 0  # the episodes, from their originals to their last reposts
    example: str = ""
    refusal: str = ""  # of the columns' values, such as rounded ids
    # Each episode's users in order, as numbers. Readings that agree here give one graph.
    episodes: frozenset[tuple[int, ...]] = frozenset()

    @property
    def is_readable(self) -> bool:
        return self.rows > 0 and self.faulty <= max(self.options.max_malformed * self.rows, 1)

    @property
    def fits(self) -> bool:
        return self.is_readable and self.found > 0 and self.earlier <= 0.1 * self.found


def tried(table: list[Column], options: ReadOptions) -> Trial:
    """One with no rows, if the reading is refused."""
    given = columns.chosen(options.columns, columns.TRACE)
    try:
        lacking = columns.may_lack(columns.TRACE, options)
        places = columns.locate(table[0].sample, columns.TRACE, given, "", may_lack=lacking)
        raw = paths.picked(_raw({role: table[place] for role, place in places.items()}), given)
        batch = _converted(raw, options)
    except columns.MissingColumn:
        return Trial(options)
    except InputError as error:
        return Trial(options, refusal=str(error))
    trial = Trial(options, batch.records, len(batch.rejected))
    doubted = kinds.in_doubt(batch.kinds, reposts.kinds_of_others(batch.seen), raw.names["rid"])
    trial.kinds = {value: batch.kinds[value] for value in doubted}
    if "kind" in places:
        trial.kind_column = table[places["kind"]].name
        is_hidden = re.search(r"#\d|\.\d", trial.kind_column)  # from a run that is not told of it
        trial.tells_kinds = bool(is_hidden) and "kind" not in given and not doubted
    if len(batch.rows):
        _count(_cleaned(batch.rows, trial), trial)
    return trial


def _raw(chosen: dict[str, Column]) -> Raw:
    """Times are parsed once for each column, and not for each trial."""
    table = {}
    for role, column in chosen.items():
        cells = [text.mended(row[column.place]) for row in column.sample.cells]
        if role in ("t", "posted"):
            pairs = zip(column.nanoseconds, cells, strict=True)
            cells = [cell if t is None else str(t) for t, cell in pairs]
        table[role] = pa.array(cells, pa.string())
    names = {role: column.sample.header[column.place] for role, column in chosen.items()}
    return Raw(pa.table(table), names=names)


def _converted(raw: Raw, options: ReadOptions) -> Batch:
    marks = Conventions(TimeReader("ns"), options.first_sharer)
    while True:
        batch = reposts.trace_batch(marks, Window(), raw)
        final = marks.for_whole_trace(batch.seen, "t")
        if final == marks:
            return batch
        marks = final


def _cleaned(rows: pa.Table, trial: Trial) -> pa.Table:
    """Through the cleaner's kernel. A run finds repeated pids and the roots of chains in Spark."""
    first_sharer, posts = trial.options.first_sharer, dict[Any, Row]()
    ids = rows.select(["pid", "uid", "rid", "recovered"]).to_pylist()
    for place, row in enumerate(ids):  # recovered originals come last
        key = (row["pid"], row["rid"]) if first_sharer else row["pid"]
        first = posts.setdefault(key, row | {"place": place})
        differs = (first["uid"], first["rid"]) != (row["uid"], row["rid"])
        trial.faulty += differs and not row["recovered"]
    roots = [row["rid"] if first_sharer else _root(row, posts) for row in posts.values()]
    episodes = [
        root or row["rid"] or row["pid"] for root, row in zip(roots, posts.values(), strict=True)
    ]
    unique = rows.take(pa.array([row["place"] for row in posts.values()], pa.int64()))
    trial.reposts = len(unique) - unique["rid"].null_count
    added = {
        "episode": pa.array(episodes, pa.string()),
        "repost": unique["rid"].is_valid(),
        "cyclic": np.zeros(len(unique), bool),  # such a chain is lost like one with no root
        "name": unique["uid"],
        "uid": encode(unique["uid"])[0],  # so that ids and handles of the same users tie alike
    }
    return in_episodes(with_columns(unique, added), Rules(first_sharer=first_sharer), 0)


def _root(row: Row, posts: dict[str, Row]) -> str | None:
    """None if the chain of rids leaves the sample, or runs in a circle."""
    met = {row["pid"]}
    while row["rid"] is not None:
        if row["rid"] in met or row["rid"] not in posts:
            return None
        met.add(row["rid"])
        row = posts[row["rid"]]
    return str(row["pid"])


def _count(cleaned: pa.Table, trial: Trial) -> None:
    reasons, orders = Counter(cleaned["reason"].to_pylist()), Counter[tuple[int, ...]]()
    trial.repeated = reasons["self_repost"] + reasons["repeated_repost"]
    kept = cleaned.filter(cleaned["reason"].is_null())
    kept = kept.select(["episode", "pid", "t", "uid", "name", "rid", "recovered"]).to_pylist()
    for _, (original, *rows) in groupby(kept, key=lambda row: row["episode"]):
        posted = original["t"]
        trial.found += len(rows)
        trial.logged += 0 if original["recovered"] or original["rid"] else len(rows)
        trial.later += sum(row["t"] > posted for row in rows)
        trial.earlier += sum(row["t"] < posted for row in rows)
        trial.lasted += rows[-1]["t"] - posted
        trial.example = trial.example or _sentence(original, rows[0])
        orders[tuple(row["uid"] for row in (original, *rows))] += 1
    trial.episodes = frozenset((count, *order) for order, count in orders.items())


def _sentence(original: Row, repost: Row) -> str:
    is_share = original["rid"] is not None
    ids = original["name"], repost["name"], original["rid" if is_share else "pid"]
    author, user, post = (own[:80] if own.isprintable() else repr(own[:80]) for own in ids)
    if is_share:
        return f"{user} shared {post} after {author}"
    return f"{user} reposted {author}'s post {post}"
