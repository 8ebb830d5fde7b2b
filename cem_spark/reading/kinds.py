"""Columns that tell reposts from originals, quotes, replies and likes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, numbers, whole
from cem_spark.reading.canonical import Raw
from cem_spark.reading.missing import NO_ORIGINAL, null_for
from cem_spark.reading.platforms import plain
from cem_spark.reading.sample import Sample

ROLES = ("kind", "kind_2", "kind_3")  # a table may have a flag for each kind
REPOST, ORIGINAL, QUOTE, REPLY, LIKE = "repost", "original", "quote", "reply", "like"
REPOST_WORDS = r"re(tweet|post|blog|note|truth|cast|share)|share|boost|forward|announce"
_SPELLINGS = {
    REPOST: rf"(reason)?({REPOST_WORDS})(e?d|s)?|rt",
    ORIGINAL: r"(original|new)?(post|tweet|status|note|toot)(ed)?|original|created?|publish(ed)?",
    QUOTE: r"quoted?(tweet|post|status|retweet)?s?|qt|retweetwithcomment|repliedto",
    REPLY: r"repl(y|ies|ied)(to)?|comment(ed|s)?|answer",
    LIKE: r"(like|favou?rite|fav|react|reaction|(up|down)?vote|bookmark|follow|view|click)(e?d|s)?",
}
YES, NO = ("true", "1", "10", "t", "yes"), ("false", "0", "00", "f", "no")  # 1.0 loses its point
TEXTS, WITH_TEXT = ("text", "content", "body", "comment", "message"), "with text"
NAMES = ("type", "typename", "kind", "action", "verb", "event", "activity", "interaction")
MOST_KINDS = 20  # a column with more values holds something else


def kind_of(value: str) -> str | None:
    """By its last part, as in app.bsky.feed.like or REACTION_TYPE_LIKE."""
    word = plain(re.split(r"[.#/:]|(?i:type|kind)_", value)[-1])
    return next((kind for kind, own in _SPELLINGS.items() if re.fullmatch(own, word)), None)


def _flagged(name: str) -> str | None:
    """The kind that a column such as is_reply stands for."""
    word = plain(name.rpartition(".")[2])
    return kind_of(word[2:]) if word.startswith("is") else None


def _applies(flagged: str, rid_name: str) -> bool:
    """A repost of a quote has is_quote too, which matters only if one column holds both ids."""
    word = {QUOTE: "quot", REPLY: "repl"}.get(flagged, flagged)
    return (
        flagged == REPOST or word in plain(rid_name) or not re.search(REPOST_WORDS, plain(rid_name))
    )


def _owner(name: str) -> str:
    """The object within a row that holds a key."""
    return name.rpartition("[].")[2].rpartition(".")[0]


def columns_in(sample: Sample, among: Sequence[int], rid: int, t: int) -> list[int]:
    """Those whose values tell reposts from other rows, whatever their names."""
    flags, unknown, texts = [], [], []
    rid_name, own_object = sample.header[rid], _owner("".join(sample.header[t : t + 1]))
    for column in among:
        name = sample.header[column]
        if sample.sizes[column] > MOST_KINDS and not (_flagged(name) or plain(name) in TEXTS):
            continue
        linked = {row[column] for row in sample.rows if row[rid] not in ("", "0")}
        others = {row[column] for row in sample.rows if row[rid] in ("", "0")}
        # Beside `parent.id`, `parent.type` may say what the reposted post is, and not the row.
        is_beside_rid = _owner(name) == _owner(rid_name) != "" and _owner(name) != own_object
        if (flagged := _flagged(name)) is not None:
            is_set = not linked or set(map(plain, linked)) & set(YES)
            if flagged == REPOST and is_set and not is_beside_rid:
                return [column]
            if flagged != REPOST and _applies(flagged, rid_name) and not is_beside_rid:
                flags.append(column)
        elif plain(name) in TEXTS:
            texts += [column] if "" in linked and len(linked) > 1 else []
        else:
            of_linked = set(map(kind_of, linked))
            if is_beside_rid and ORIGINAL in of_linked:
                continue
            if REPOST in of_linked or ORIGINAL in set(map(kind_of, others)) - of_linked:
                return [column]
            is_called_so = plain(name.rpartition(".")[2]) in NAMES and ORIGINAL not in of_linked
            unknown += [column] if is_called_so and len(linked - {""}) > 1 else []
    return flags[: len(ROLES)] or unknown[:1] or texts[:1]


@dataclass
class Sorted:
    """What the kinds say of a batch. The first three masks mark rows whose rid is no repost's."""

    originals: Array  # said to be so
    quotes: Array  # and replies, which are posts in their own right
    likes: Array
    mistaken: Array  # called reposts, but without a rid
    passed_over: set[str] = field(default_factory=set)  # `column:value` of quotes and likes
    taken: Counter[str] = field(default_factory=Counter)  # the reposts, by the value of `kind`
    of_others: set[str] = field(default_factory=set)  # its values in the rows without a rid


def sort_out(raw: Raw, linked: Array) -> Sorted:
    """`linked` marks the rows with a rid."""
    originals, quotes, likes, mistaken = np.zeros((4, len(linked)), bool)
    found = Sorted(originals, quotes, likes, mistaken)
    for role in ROLES:
        if role not in raw.table.column_names or not _is_plain(raw.table[role].type):
            continue
        name = raw.names.get(role, role)
        values, codes = _encoded(raw.table[role], plain(name) in TEXTS)
        kinds = np.array([_judged(value, name, raw) for value in values], object)[codes]
        found.mistaken |= (kinds == REPOST) & ~linked & (raw.repost_kinds != ("",))
        found.quotes |= ((kinds == QUOTE) | (kinds == REPLY)) & linked
        found.likes |= (kinds == LIKE) & linked
        is_chosen = raw.repost_kinds is not None
        if is_chosen or "pid" not in raw.table.column_names:
            found.originals |= (kinds == ORIGINAL) & linked
        others = np.unique(codes[np.isin(kinds, (QUOTE, REPLY, LIKE)) & linked])
        found.passed_over |= {f"{name}:{values[code]}" for code in others[:MOST_KINDS]}
        if role == "kind" and not (is_chosen or _flagged(name)) and len(values) <= MOST_KINDS:
            kept = linked & ~(found.quotes | found.likes | found.originals)
            for code, count in zip(*np.unique(codes[kept], return_counts=True), strict=True):
                found.taken[values[code]] += int(count)
            found.of_others = {values[code] for code in np.unique(codes[~linked])}
    return found


def _is_plain(type_: pa.DataType) -> bool:
    return not (type_.num_fields or pa.types.is_binary(type_))


def _encoded(column: pa.ChunkedArray, is_text: bool) -> tuple[list[str], Array]:
    texts = null_for(NO_ORIGINAL, whole(column).cast(pa.string())).fill_null("")
    if is_text:
        texts = pc.if_else(pc.equal(texts, ""), "", WITH_TEXT)
    distinct = pc.dictionary_encode(texts)
    return distinct.dictionary.to_pylist(), numbers(distinct.indices)


def _judged(value: str, name: str, raw: Raw) -> str | None:
    kind = kind_of(value)
    if raw.repost_kinds is not None:
        if value.lower().removesuffix(".0") in map(str.lower, raw.repost_kinds):
            return REPOST
        return kind if kind in (LIKE, ORIGINAL) else QUOTE
    if (flagged := _flagged(name)) is None:
        return QUOTE if kind == REPLY and "tweet" in plain(name) else kind
    if flagged == REPOST and plain(value) in NO:
        return QUOTE if "pid" in raw.table.column_names else ORIGINAL
    return flagged if plain(value) in YES and _applies(flagged, raw.names["rid"]) else None


def in_doubt(taken: dict[str, int], of_others: set[str], rid_name: str) -> list[str]:
    """The kinds that were taken for reposts, likeliest first, unless all are plainly that."""
    kinds = {value: kind_of(value) for value in taken}
    # Values that originals have too, such as photo and video, describe the content.
    unknown = [value for value, kind in kinds.items() if value and kind != REPOST]
    is_vouched_for = len(taken) == 1 and re.search(f"{REPOST_WORDS}|^rid$", plain(rid_name))
    if not unknown or taken.keys() <= of_others or is_vouched_for:
        return []
    return sorted(taken, key=lambda v: (kinds[v] != REPOST, v != "", v in of_others, -taken[v], v))
