"""The canonical rows that every format becomes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers, whole
from cem_spark.errors import InputError
from cem_spark.reading import missing
from cem_spark.reading.ids import ids
from cem_spark.reading.missing import NO_ID, NO_ORIGINAL, NO_USER, null_for
from cem_spark.reading.profile_values import PROFILES, profile_rows
from cem_spark.reading.times import TimeReader
from cem_spark.reading.window import Window

# t is in nanoseconds. An original has no rid. A recovered original was rebuilt from a repost,
# and may have no t.
ROWS = pa.schema(
    [
        ("pid", pa.string()),
        ("t", pa.int64()),
        ("uid", pa.string()),
        ("rid", pa.string()),
        ("recovered", pa.bool_()),
        ("author", pa.string()),  # of the reposted post, where a column names them
        ("via", pa.string()),  # the id of the repost, or the post, that it came through
        ("via_user", pa.string()),  # or the id of that one's user
        ("album", pa.string()),  # which the messages of one Telegram forward share
    ]
)
VIAS = ("via", "via_user")  # the roles that record a parent
# After the score come the fields of `platforms.base.Follow`, which a plain edge list leaves null.
EDGES = pa.schema(
    [
        ("src", pa.string()),
        ("dst", pa.string()),
        ("score", pa.float64()),
        ("owner", pa.string()),
        ("of_followers", pa.bool_()),
        *((name, pa.string()) for name in ("mark", "cursor", "next_cursor", "record")),
        ("page_size", pa.int64()),
        ("page_number", pa.int64()),
        ("version", pa.int64()),
    ]
)
FOLLOWS_NOBODY = "follows nobody"  # the mark of a table's row that stands for an empty list
USERS = pa.schema([("uid", pa.string())])
REJECTED = pa.schema([("reason", pa.string()), ("text", pa.string())])
MALFORMED = (
    "wrong_cell_count",
    "broken_quotes",
    "bad_json",
    "unexpected_structure",
    "missing_pid",
    "missing_uid",
    "bad_rid",
    "bad_time",
)
BEYOND_LOOKBACK = "beyond_lookback"  # counts rows that were read, and then left out at once
TOTALS = pa.array(["Total", "TOTAL", "total", "Grand Total", "Sum"])
FORMULA = r"'*[-=+@\t\r]"  # how a cell starts that a spreadsheet would run, or that hides one
SHOWN = ("pid", "t", "uid", "rid", "src", "dst", "score")  # of a rejected row
MAX_SAVED_TEXT = 100_000
WITHHELD = "withheld"  # in place of text that may name a user of --exclude-users


@dataclass
class Raw:
    """Some records as an adapter found them: columns named by role, of any type."""

    table: pa.Table
    rejected: list[tuple[str, str]] = field(default_factory=list)  # (reason, text)
    skipped: int = 0  # well-formed records that are not posts: likes, follows, deletions
    names: dict[str, str] = field(default_factory=dict)  # what the input calls each role
    delimited: bool = False
    format: str = ""
    path: str = ""  # of the file, where its rows need that
    absent: frozenset[str] = frozenset()  # roles whose key none of these records has
    repost_kinds: tuple[str, ...] | None = None  # the values of `kind`, if --columns picks them
    profiles: pa.Table | None = (
        None  # uid, `row` of the table for its time, and some counts or name
    )


@dataclass(frozen=True)
class Batch:
    rows: pa.Table
    rejected: pa.Table
    seen: dict[str, str]  # an example of each spelling that only the whole column can decide
    records: int  # of the input, whatever became of them
    not_a_post: int
    replayed: int = 0  # dated by the record itself, not by the crawl that replayed it
    reposts_as_originals: int = 0  # marked as reposts, but naming no post
    profiles: pa.Table = field(default_factory=PROFILES.empty_table)
    # The `rows` dated outside the window, the `reposts` among them, and their faults by reason.
    outside: dict[str, int] = field(default_factory=dict)
    undated: int = 0  # originals whose time is marked as missing
    kinds: dict[str, int] = field(default_factory=dict)  # the reposts, by the value of `kind`


def trace_batch(raw: Raw, times: TimeReader, window: Window, mistaken: Array) -> Batch:
    """`mistaken` marks the rows that are called reposts but name no post."""
    table = raw.table
    name = {role: raw.names.get(role, role) for role in ROWS.names}
    recovered = np.zeros(table.num_rows, bool)
    if "recovered" in table.column_names:
        recovered = numbers(table["recovered"])
    pid = ids(table["pid"], name["pid"])
    uid = ids(table["uid"], name["uid"])
    rid = null_for(NO_ORIGINAL, ids(table["rid"], name["rid"]))
    t, seen = times.read(whole(table["t"]), name["t"])
    undated = times.marked_missing(whole(table["t"]), seen) & numbers(rid.is_null()) & ~recovered
    faults = {
        "missing_pid": numbers(pc.is_in(pid.fill_null(""), NO_ID)),
        "missing_uid": _no_user(uid),
        "bad_rid": numbers(pc.is_in(rid, pa.array(missing.ERRORS))),
        "bad_time": numbers(t.is_null()) & ~recovered & ~undated,
    }
    author = table["author"] if "author" in table.column_names else pa.nulls(len(t), pa.string())
    vias = (_came_through(table, role, name[role], rid) for role in VIAS)
    album = pa.nulls(len(t), pa.string())
    if "album" in table.column_names:  # as it is, since even a rounded one tells albums apart
        album = null_for(NO_ID, whole(table["album"]).cast(pa.string()))
    rows = pa.table([pid, t, uid, rid, recovered, author, *vias, album], schema=ROWS)
    outside = window.excludes(t) & ~recovered
    batch = replace(
        _sorted_out(raw, rows, faults, recovered, seen),
        reposts_as_originals=int(mistaken.sum()),
        undated=int(undated.sum()),
        outside=_count_outside(outside, faults, numbers(rid.is_valid()), mistaken),
    )
    if window.lookback is not None:
        batch = _within(window.read, batch)
    if raw.profiles is None:
        return batch
    profiles = raw.profiles.filter(~window.read.excludes(t.take(raw.profiles["row"])))
    users, times_shown = ids(profiles["uid"], name["uid"]), t.take(profiles["row"])
    return replace(batch, profiles=profile_rows(users, whole(times_shown), profiles))


def _within(read: Window, batch: Batch) -> Batch:
    """The batch without the rows that a scan would have skipped, had their format allowed it."""
    rows = batch.rows
    needless = read.excludes(rows["t"]) & ~numbers(rows["recovered"])
    reposts = batch.outside["reposts"] - int((needless & numbers(rows["rid"].is_valid())).sum())
    outside = {**batch.outside, "reposts": reposts, BEYOND_LOOKBACK: int(needless.sum())}
    return replace(batch, rows=rows.filter(~needless), outside=outside)


def _came_through(table: pa.Table, role: str, name: str, rid: pa.Array) -> pa.Array:
    if role not in table.column_names or table[role].type.num_fields:
        return pa.nulls(len(table), pa.string())
    return pc.if_else(rid.is_null(), None, null_for(NO_ID, ids(table[role], name)))


def _count_outside(
    outside: Array, faults: dict[str, Array], is_repost: Array, mistaken: Array
) -> dict[str, int]:
    counts = Counter(rows=int(outside.sum()), reposts_as_originals=int((outside & mistaken).sum()))
    for reason, faulty in faults.items():
        counts[reason], outside = int((outside & faulty).sum()), outside & ~faulty
    counts["reposts"] = int((outside & is_repost).sum())
    return counts


def edge_batch(raw: Raw) -> Batch:
    table = raw.table
    src, dst = (_exported_ids(raw, role) for role in ("src", "dst"))
    score = pa.nulls(table.num_rows, pa.float64())
    if "score" in table.column_names:
        score = _scores(whole(table["score"]), raw.names["score"])
    of_lists = [
        table[field.name] if field.name in table.column_names else pa.nulls(len(table), field.type)
        for field in list(EDGES)[3:]
    ]
    rows = pa.table([src, dst, score, *of_lists], schema=EDGES)
    is_mark = numbers(rows["mark"].is_valid())
    faults = {"missing_uid": (_no_user(src) | _no_user(dst)) & ~is_mark}
    faults["unexpected_structure"] = _is_total(src, dst) | _is_total(dst, src)
    return _sorted_out(raw, rows, faults, is_mark, {})


def user_batch(raw: Raw) -> Batch:
    uid = _exported_ids(raw, "uid")
    rows, none = pa.table([uid], schema=USERS), np.zeros(len(uid), bool)
    return _sorted_out(raw, rows, {"missing_uid": _no_user(uid)}, none, {})


def profile_batch(raw: Raw) -> Batch:
    batch, uid = user_batch(raw), _exported_ids(raw, "uid")
    return replace(batch, profiles=profile_rows(uid, pa.nulls(len(uid), pa.int64()), raw.table))


def _exported_ids(raw: Raw, role: str) -> pa.Array:
    """As `ids`, undoing what our CSV files do to keep ids as text in a spreadsheet."""
    texts = ids(raw.table[role], raw.names.get(role, role))
    return pc.replace_substring_regex(texts, f"^'({FORMULA})", r"\1") if raw.delimited else texts


def _scores(values: pa.Array, name: str) -> pa.Array:
    if pa.types.is_string(values.type):
        values = pc.replace_substring(null_for(NO_ORIGINAL, values), ",", ".")
    try:
        scores = values.cast(pa.float64(), safe=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"Column {name!r} must hold numbers ({error}). Fix or rename it."
        ) from error
    return pc.if_else(pc.is_nan(scores), None, scores)


def _is_total(labels: pa.Array, others: pa.Array) -> Array:
    """A spreadsheet's closing row: "Total" in one column of ids, and the other one's sum."""
    labelled = pc.is_in(labels, TOTALS)
    if not pc.any(labelled).as_py():
        return np.zeros(len(labels), bool)
    summed = others.filter(pc.invert(labelled)).to_pylist()
    total = sum(int(text) for text in summed if text and text.isdecimal() and len(text) < 30)
    return numbers(pc.and_(labelled, pc.equal(others, str(total))).fill_null(False))


def _no_user(texts: pa.Array) -> Array:
    return numbers(pc.is_in(texts.fill_null(""), NO_USER))


def _sorted_out(
    raw: Raw, rows: pa.Table, faults: dict[str, Array], recovered: Array, seen: dict[str, str]
) -> Batch:
    rejected = list(raw.rejected)
    records = len(rejected) + raw.skipped + int((~recovered).sum())
    good = np.ones(rows.num_rows, bool)
    for reason, faulty in faults.items():
        # A recovered original is no row of the input; without it, its reposts are counted.
        rejected += [(reason, text) for text in _texts(raw.table, faulty & good & ~recovered)]
        good &= ~faulty
    saved = [{"reason": r, "text": printable(text[:MAX_SAVED_TEXT])} for r, text in rejected]
    rows = rows if good.all() else rows.filter(good)
    return Batch(rows, pa.Table.from_pylist(saved, REJECTED), seen, records, raw.skipped)


def printable(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def _texts(table: pa.Table, chosen: Array) -> Iterator[str]:
    if chosen.any():
        for row in table.filter(chosen).to_pylist():
            yield ", ".join(f"{k}={v!r}" for k, v in row.items() if k in SHOWN)
