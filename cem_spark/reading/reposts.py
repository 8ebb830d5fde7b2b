"""Which rows of a table are reposts, and what its optional columns say of the reposted posts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers, whole, with_columns
from cem_spark.reading import canonical, conventions, kinds, profile_values
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.ids import ids
from cem_spark.reading.missing import NO_ID, NO_ORIGINAL, null_for
from cem_spark.reading.platforms import telegram
from cem_spark.reading.window import Window

OTHER_KIND = "a reply, a quote or a like"  # a note whose example is as --columns picks that kind
OF_OTHERS = "kind without a rid: "  # how such a note starts


def trace_batch(marks: Conventions, window: Window, raw: Raw) -> Batch:
    raw = replace(raw, names={role: role for role in ("pid", "uid", "rid")} | raw.names)
    if raw.format == telegram.NAME and "author" in raw.table.column_names:
        origins = telegram.spelled_like(_ids(raw, "uid"), _ids(raw, "author"))
        raw = replace(raw, table=with_columns(raw.table, {"author": origins}))
    rid = null_for(NO_ORIGINAL, _ids(raw, "rid"))
    linked, seen = _linked(raw, rid, marks)
    found = kinds.sort_out(raw, linked)
    is_repost = linked & ~(found.originals | found.quotes | found.likes)
    seen |= {OF_OTHERS + value: "" for value in found.of_others}
    seen |= {OTHER_KIND: min(found.passed_over)} if found.passed_over else {}

    table = _as_posts(raw, rid, is_repost, found.originals)
    if found.likes.any():
        table = table.filter(~found.likes)
    raw = replace(raw, table=table, skipped=raw.skipped + int(found.likes.sum()))
    batch = _with_originals(raw, marks, window, found.mistaken[~found.likes])
    replayed = pc.sum(table["replayed"]).as_py() if "replayed" in table.column_names else 0
    return replace(batch, replayed=replayed or 0, seen=batch.seen | seen, kinds=dict(found.taken))


def kinds_of_others(seen: dict[str, str]) -> set[str]:
    return {name.removeprefix(OF_OTHERS) for name in seen if name.startswith(OF_OTHERS)}


def _with_originals(raw: Raw, marks: Conventions, window: Window, mistaken: Array) -> Batch:
    table = raw.table
    if described := [role for role in profile_values.ROLES if role in table.column_names]:
        rows = pa.array(np.arange(len(table)))
        raw = replace(raw, profiles=table.select(["uid", *described]).append_column("row", rows))
    if "other_t" in table.column_names:
        table = _original_first(table, raw.names)
    if "author" in table.column_names:
        table = _with_named_originals(table, raw.names)
        mistaken = np.append(mistaken, np.zeros_like(mistaken))
    return canonical.trace_batch(replace(raw, table=table), marks.times, window, mistaken)


def _ids(raw: Raw, role: str) -> pa.Array:
    return ids(raw.table[role], raw.names[role])


def _mask(test: pa.Array) -> Array:
    return numbers(test.fill_null(False))


def _noted(facts: Mapping[str, Array | bool]) -> dict[str, str]:
    return {name: "" for name, holds in facts.items() if np.any(holds)}


def _linked(raw: Raw, rid: pa.Array, marks: Conventions) -> tuple[Array, dict[str, str]]:
    """Which rows name another post, and what bears on the conventions."""
    zero, own = _mask(pc.equal(rid, "0")), np.zeros(len(rid), bool)
    post_zero = own
    if "pid" in raw.table.column_names:
        pid = _ids(raw, "pid")
        own = _mask(pc.equal(rid, pid))
        post_zero = _mask(pc.equal(pid, "0"))
    if marks.first_sharer or "pid" not in raw.table.column_names:
        # No row is the shared thing, so 0 is one only where the things are counted from there.
        post_zero = post_zero | (_mask(pc.less(pc.binary_length(rid), 3)) & ~zero)
    linked = numbers(rid.is_valid()) & ~(zero & marks.zero_is_original)
    seen = {
        conventions.ZERO_RID: zero,
        conventions.ZERO_PID: post_zero,
        conventions.OWN_ID: own,
        conventions.ORIGINAL: ~linked,
    }
    return linked & ~(own & marks.own_id_is_original), _noted(seen)


def _as_posts(raw: Raw, rid: pa.Array, is_repost: Array, originals: Array) -> pa.Table:
    """With a pid for each row, and a rid for the reposts alone."""
    table, changed = raw.table, {}
    has_pid = "pid" in table.column_names
    if not has_pid:
        parts = (rid, _ids(raw, "uid"), whole(table["t"]).cast(pa.string()))
        made = pc.binary_join_element_wise(*(part.fill_null("") for part in parts), "/")
        changed["pid"] = pc.if_else(originals, rid, made)
    if "author" in table.column_names:
        # Some tables describe the post in every row, and add the reposter where there is one.
        uid, author = ids(table["uid"], raw.names["uid"]), _named_authors(table, raw.names)
        no_reposter = numbers(null_for(NO_ID, uid).is_null()) | _mask(pc.equal(uid, author))
        pid = _ids(raw, "pid") if has_pid else changed["pid"]
        no_pid = numbers(null_for(NO_ID, pid).is_null()) | (not has_pid)
        itself = is_repost & no_reposter & no_pid & numbers(author.is_valid())
        if itself.any():
            t, posted = _times(table)
            changed["pid"] = pc.if_else(itself, rid, pid)
            changed["uid"] = pc.if_else(itself, author, uid)
            changed["t"] = pc.if_else(itself, pc.coalesce(posted, t), t)
            is_repost = is_repost & ~itself
    if (numbers(rid.is_valid()) & ~is_repost).any():
        changed["rid"] = pc.if_else(is_repost, rid, None)
    return with_columns(table, changed)


def _named_authors(table: pa.Table, names: dict[str, str]) -> pa.Array:
    return null_for(NO_ID, ids(table["author"], names["author"]))


def _times(table: pa.Table) -> tuple[pa.Array, pa.Array]:
    """The rows' own and those of the reposted posts, in one type."""
    t = whole(table["t"])
    if "posted" not in table.column_names:
        return t, pa.nulls(len(t), t.type)
    posted = whole(table["posted"])
    return (t, posted) if t.type == posted.type else (t.cast("str"), posted.cast("str"))


def _original_first(table: pa.Table, names: dict[str, str]) -> pa.Table:
    """twint describes two tweets in a row, in an order that depends on its version.

    Tweet ids grow with time, so the smaller is the original.
    """
    own = {role: ids(table[role], names[role]) for role in ("pid", "rid", "uid", "author")}
    for role in ("t", "other_t"):  # both in the collecting machine's zone, which only one names
        own[role] = pc.replace_substring_regex(
            whole(table[role]).cast(pa.string()), " [A-Z][A-Za-z ]+$", ""
        )
    pid, rid = (pc.utf8_lpad(own[role], 20, "0") for role in ("pid", "rid"))
    swapped = pc.and_(pc.ascii_is_decimal(rid), pc.greater(rid, pid)).fill_null(False)
    for a, b in (("pid", "rid"), ("uid", "author"), ("t", "other_t")):
        own[a], own[b] = pc.if_else(swapped, own[b], own[a]), pc.if_else(swapped, own[a], own[b])
    return with_columns(table, own).drop_columns("other_t")


def _with_named_originals(table: pa.Table, names: dict[str, str]) -> pa.Table:
    """Add an original for each repost that names its author, undated unless `posted` is named."""
    text = {role: ids(table[role], names[role]) for role in ("pid", "uid", "rid")}
    author = _named_authors(table, names)
    count = table.num_rows
    t, posted = _times(table)
    logged = {**text, "t": t, "recovered": np.zeros(count, bool), "author": author}
    others = (role for role in (*canonical.VIAS, "album") if role in table.column_names)
    logged |= {role: table[role] for role in others}
    named = {"pid": text["rid"], "uid": author, "recovered": np.ones(count, bool)}
    named["t"] = pc.if_else(null_for(NO_ORIGINAL, text["rid"]).is_valid(), posted, None)
    return pa.concat_tables([pa.table(logged), pa.table(named)], promote_options="default")
