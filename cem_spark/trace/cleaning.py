"""The one cleaning step: canonical rows to episodes, counting every row it drops.

Each function sees one partition. The result never depends on the order of the rows.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, encode, latest, numbers, positions, run_starts

# `before` counts the participants who strictly precede the row, so it is 0 for the author.
EPISODES = pa.schema(
    [
        ("episode", pa.string()),
        ("pid", pa.string()),
        ("uid", pa.string()),
        ("t", pa.int64()),
        ("before", pa.int32()),
    ]
)
DROP_REASONS = (
    "repeated_pid", "unknown_original", "repost_cycle", "outside_window", "repeated_repost",
    "self_repost", "never_reposted",
)  # fmt: skip
NEVER = np.iinfo(np.int64).max
Counted = tuple[pa.Table, Counter[str]]


@dataclass(frozen=True)
class Rules:
    """The time window in nanoseconds, and whether first sharers stand in for authors."""

    since: int = -NEVER
    until: int = NEVER
    first_sharer: bool = False

    def outside(self, t: Array) -> Array:
        return (t < self.since) | (t >= self.until)


def unique_posts(rows: pa.Table, rules: Rules) -> Counted:
    """One row per pid: a logged row before a recovered one, then the earliest."""
    logged = rows.num_rows - numbers(rows["recovered"]).sum()
    if pc.count_distinct(rows["pid"]).as_py() < rows.num_rows:
        # One post can share several links, each an episode of its own.
        identity = ["pid", "rid"] if rules.first_sharer else ["pid"]
        order = dict.fromkeys([*identity, "recovered", "t", "uid", "rid"], "ascending")
        rows = rows.sort_by(list(order.items()))
        rows = rows.filter(run_starts(*(encode(rows[c].fill_null(""))[0] for c in identity)))
    recovered = int(numbers(rows["recovered"]).sum())
    repeated = int(logged) - (rows.num_rows - recovered)
    return rows, Counter(repeated_pid=repeated, recovered_originals=recovered)


def reposts_of(posts: pa.Table) -> pa.Table:
    return posts.filter(posts["rid"].is_valid())


def originals_of(posts: pa.Table) -> pa.Table:
    return posts.filter(posts["rid"].is_null())


def skip_a_link(posts: pa.Table, reposts: pa.Table) -> pa.Table:
    """The originals of `posts`, and `reposts` with any rid that names a repost moved up."""
    links = reposts_of(posts)
    link = positions(reposts["rid"], links["pid"])
    above = links["rid"].take(pa.array(link, mask=link < 0))
    column = reposts.schema.get_field_index("rid")
    moved = reposts.set_column(column, "rid", pc.coalesce(above, reposts["rid"]))
    return pa.concat_tables([originals_of(posts), moved])


def build_episodes(posts: pa.Table, reposts: pa.Table, rules: Rules) -> Counted:
    """Episodes from a partition's posts and the reposts whose rid falls in that partition.

    Reposts that still name a repost count as `repost_cycle`; the caller follows such links
    until that count stops falling.
    """
    counts: Counter[str] = Counter()
    originals = originals_of(posts)
    if rules.first_sharer:
        originals, reposts = _promote_first_sharers(originals, reposts)
    else:
        originals = originals.append_column("episode", originals["pid"])
    root = positions(reposts["rid"], originals["episode"])
    if (root < 0).any():
        lost = reposts["rid"].filter(root < 0)
        counts["repost_cycle"] = int((positions(lost, reposts_of(posts)["pid"]) >= 0).sum())
        counts["unknown_original"] = len(lost) - counts["repost_cycle"]
    late = (root >= 0) & rules.outside(numbers(reposts["t"]))
    counts["outside_window"] = int(late.sum())
    reposts = reposts.filter((root >= 0) & ~late)

    columns = ["episode", "pid", "uid", "t"]
    reposts = reposts.append_column("episode", reposts["rid"])
    rows = pa.concat_tables([originals.select(columns), reposts.select(columns)])
    is_repost = pa.array(np.arange(rows.num_rows) >= originals.num_rows)
    rows = rows.append_column("is_repost", is_repost).combine_chunks()
    rows = rows.sort_by([(c, "ascending") for c in ("episode", "is_repost", "t", "uid", "pid")])
    rows = _without_lone_originals(_first_appearances(rows, counts), rules, counts)
    return _ordered(rows, counts), counts


def _promote_first_sharers(originals: pa.Table, reposts: pa.Table) -> tuple[pa.Table, pa.Table]:
    reposts = reposts.sort_by([(c, "ascending") for c in ("rid", "t", "uid", "pid")])
    first = run_starts(encode(reposts["rid"])[0])
    first &= positions(reposts["rid"], originals["pid"]) < 0
    promoted = reposts.filter(first)
    authors = [
        originals.append_column("episode", originals["pid"]),
        promoted.append_column("episode", promoted["rid"]),
    ]
    return pa.concat_tables(authors), reposts.filter(~first)


def _first_appearances(rows: pa.Table, counts: Counter[str]) -> pa.Table:
    author = latest(~numbers(rows["is_repost"]))
    user, names = encode(rows["uid"])
    first = np.zeros(rows.num_rows, bool)
    first[np.unique(author * len(names) + user, return_index=True)[1]] = True
    own = ~first & (user == user[author])
    counts["self_repost"] = int(own.sum())
    counts["repeated_repost"] = int((~first & ~own).sum())
    return rows.filter(first)


def _without_lone_originals(rows: pa.Table, rules: Rules, counts: Counter[str]) -> pa.Table:
    is_author = ~numbers(rows["is_repost"])
    lone = is_author & np.append(is_author[1:], True)[: len(is_author)]
    outside = lone & rules.outside(numbers(rows["t"].fill_null(rules.since)))
    counts["outside_window"] += int(outside.sum())
    counts["never_reposted"] = int((lone & ~outside).sum())
    return rows.filter(~lone)


def _ordered(rows: pa.Table, counts: Counter[str]) -> pa.Table:
    is_author = ~numbers(rows["is_repost"])
    author = latest(is_author)
    t = numbers(rows["t"].fill_null(NEVER))
    undated = np.flatnonzero(t == NEVER)  # originals known only by name
    t[undated] = t[undated + 1]
    # Reposters with equal times do not precede one another.
    before = latest(run_starts(author, is_author, t)) - author
    counts["reposts_before_original"] = int((t < t[author]).sum())
    columns = [rows["episode"], rows["pid"], rows["uid"], t, before.astype(np.int32)]
    return pa.table(columns, schema=EPISODES).combine_chunks()
