"""What a table's optional columns say of its reposts: which are quotes, and whose post is meant."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers, whole, with_columns
from cem_spark.reading import canonical, profiles
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.missing import NO_ID, NO_ORIGINAL, null_for
from cem_spark.reading.platforms import plain
from cem_spark.reading.times import TimeReader
from cem_spark.reading.window import Window

Words = tuple[str, ...]
REPOSTS: Words = ("retweet", "retweeted", "repost", "reposted", "reblog", "rt")
NOT_REPOSTS: Words = (
    "quote",
    "quoted",
    "quotetweet",
    "quotedtweet",
    "quotepost",
    "qt",
    "repliedto",
)
YES, NO = ("true", "1", "10", "t", "yes"), ("false", "0", "00", "f", "no")  # 1.0 loses its point


def trace_batch(times: TimeReader, window: Window, raw: Raw) -> Batch:
    table, mistaken = raw.table, np.zeros(len(raw.table), bool)
    if described := [role for role in profiles.ROLES if role in table.column_names]:
        rows = pa.array(np.arange(len(table)))
        raw = replace(raw, profiles=table.select(["uid", *described]).append_column("row", rows))
    if "other_t" in table.column_names:
        table = _original_first(table, raw.names)
    if "kind" in table.column_names:
        table, mistaken = _by_kind(table, raw.names)
    if "author" in table.column_names:
        table = _with_named_originals(table, raw.names)
        mistaken = np.append(mistaken, np.zeros_like(mistaken))
    batch = canonical.trace_batch(replace(raw, table=table), times, window, mistaken)
    replayed = pc.sum(raw.table["replayed"]).as_py() if "replayed" in raw.table.column_names else 0
    return replace(batch, replayed=replayed or 0)


def _by_kind(table: pa.Table, names: dict[str, str]) -> tuple[pa.Table, Array]:
    """Quotes as originals, and which rows are called reposts but name no post."""
    name, reposts, others = plain(names["kind"]), REPOSTS, NOT_REPOSTS
    if name in ("isretweet", "isrepost"):
        reposts, others = YES, NO
    elif name == "isquote":  # a repost of a quote has this flag too, unless one column holds both
        reposts, others = (), YES if "quote" in plain(names["rid"]) else ()
    elif "tweet" in name:  # elsewhere, replies may be the very cascades that are studied
        others = (*others, "reply")
    kinds = whole(table["kind"]).drop_null().unique() if table["kind"].type.num_fields == 0 else []

    def among(words: Words) -> pa.Array:
        chosen = [kind.as_py() for kind in kinds if plain(str(kind.as_py())) in words]
        if not chosen:
            return pa.array(np.zeros(len(table), bool))
        return whole(pc.is_in(table["kind"], pa.array(chosen, table["kind"].type)))

    rid = canonical.ids(table["rid"], names["rid"])
    unnamed = pc.is_in(rid.fill_null(""), NO_ORIGINAL)
    mistaken = numbers(pc.and_(among(reposts), unnamed))
    table = with_columns(table, {"rid": pc.if_else(among(others), None, rid)})
    return table.drop_columns("kind"), mistaken


def _original_first(table: pa.Table, names: dict[str, str]) -> pa.Table:
    """twint describes two tweets in a row, in an order that depends on its version.

    Tweet ids grow with time, so the smaller is the original.
    """
    own = {
        role: canonical.ids(table[role], names[role]) for role in ("pid", "rid", "uid", "author")
    }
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
    """Add an undated original for each repost that names its author."""
    text = {role: canonical.ids(table[role], names[role]) for role in ("pid", "uid", "rid")}
    author = null_for(NO_ID, canonical.post_ids(table["author"], names["author"]))
    count = table.num_rows
    logged = {**text, "t": table["t"], "recovered": np.zeros(count, bool), "author": author}
    logged |= {role: table[role] for role in canonical.VIAS if role in table.column_names}
    named = {"pid": text["rid"], "uid": author, "recovered": np.ones(count, bool)}
    return pa.concat_tables([pa.table(logged), pa.table(named)], promote_options="default")
