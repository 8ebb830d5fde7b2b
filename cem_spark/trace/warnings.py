"""Signs that a trace was misread, each with an example and its likely cause."""

import math
import os
import shlex
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.reading import kinds, reposts
from cem_spark.reading.advice.wording import FIRST_SHARER
from cem_spark.reading.reader import Input
from cem_spark.reading.times import RECENT
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.trace.counts import Counts
from cem_spark.trace.posts import Posts
from cem_spark.trace.recorded import RecordedCounts

HEAVY_LOSS, MOSTLY_TIED = 0.1, 0.8
LOSSES = ("unknown_original", "repost_cycle", "colliding_pid", "reposts_as_originals")
_FOLDED = pa.schema([("uid", pa.string()), ("folded", pa.string())])
VIA_HOLDS_USERS = (
    "The column for `via` holds the ids of users, not of posts, and is read so. To say that "
    "yourself, pass --columns via_user=NAME."
)


def about_reading(found: Input) -> list[str]:
    """What the reader left out, guessed or assumed."""
    warnings = [*found.left_out.warnings, *filter(None, [found.guessed])]
    if count := found.counts.undated:
        warnings.append(
            f"The time of {count:,} of the originals is -1, and so unknown. Each is given the "
            "time of its first repost."
        )
    taken = found.counts.kinds
    if doubted := kinds.in_doubt(taken, reposts.kinds_of_others(found.seen)):
        name = next(filter(None, (own["columns"].get("kind") for own in found.description)), "kind")
        listed = ", ".join(f"{taken[value]:,} {value!r}" for value in doubted)
        cure = shlex.quote(f"kind={name}:{doubted[0]}")
        warnings.append(
            f"Every row with a rid was taken for a repost, though column {name!r} calls them "
            f"{listed}."
            + (f" If only one kind is, name it, as in --columns {cure}" if len(doubted) > 1 else "")
        )
    return warnings


def better_reading(found: Input, counts: Counts) -> str:
    """Advice that was tried on the input's first rows, if the counts suggest a misreading."""
    adviser, lost = found.adviser, _lost_reposts(counts)
    if adviser is None or not counts.rows:
        return ""
    if counts.reposts:
        adviser = replace(adviser, has_reposts=True)
    if counts.usable == counts.originals:
        return adviser.cure() if found.is_table else adviser.better()
    unmatched = lost["unknown_original"] + lost["repost_cycle"] + lost["colliding_pid"]
    is_heavy = unmatched > HEAVY_LOSS * counts.reposts_in_window
    signs = (
        is_heavy,
        counts.dropped["self_repost"] > counts.reposts,
        counts.reposts_before_original > HEAVY_LOSS * counts.reposts,
        # In these two an unmatched rid loses nothing, so it would pass unseen.
        found.counts.naming_authors and counts.recovered_originals >= counts.episodes,
        adviser.options.first_sharer,
    )
    if not (any(signs) and (found.is_table or not counts.reposts)):
        return ""
    return adviser.better() or (adviser.untried() if is_heavy and counts.originals else "")


def why_lost(marked: DataFrame, counts: Counts, better: str) -> str:
    """The cause and the cure of the commonest loss of reposts; empty unless the loss is heavy."""
    lost = _lost_reposts(counts)
    if sum(lost.values()) <= HEAVY_LOSS * counts.reposts_in_window:
        return "" if counts.reposts else better
    if better:
        return better
    reason = max(lost, key=lambda reason: lost[reason])
    if reason == "reposts_as_originals":
        return (
            "They are marked as reposts but name no post, so they were read as originals. Name "
            "the column of the reposted id with --columns rid=NAME, or collect that field too."
        )
    if reason == "repost_cycle":
        return (
            "Their rid leads back to the row itself: the column may hold the row's own id. Name "
            "the reposted post's with --columns rid=NAME."
        )
    if not counts.dropped["unknown_original"]:
        return "Their pids are shared with other posts."
    if counts.originals == 0 and _shares_repeat(marked):
        return f"The log has no originals. {FIRST_SHARER} If that will do, pass --first-sharer."
    return _unmatched(marked, counts)


def _lost_reposts(counts: Counts) -> dict[str, int]:
    return {reason: counts.faults_in_window[reason] for reason in LOSSES}


def _shares_repeat(marked: DataFrame) -> bool:
    """Whether some rid has two users, without which first sharers would give no repost."""
    return (
        not marked.groupBy("episode")
        .agg(F.expr("min(uid) != max(uid) as two"))
        .where("two")
        .isEmpty()
    )


def _unmatched(marked: DataFrame, counts: Counts) -> str:
    rid = marked.where("reason = 'unknown_original'").agg(F.min("episode")).head(1)[0][0]
    pid, own = F.col("pid"), F.lit(rid)
    nested = pid.endswith(own) | own.endswith(pid)
    below, above, inner = (
        marked.where("reason is null or reason != 'unknown_original'")
        .agg(
            F.max(F.when(pid < own, pid)),
            F.min(F.when(pid > own, pid)),
            F.max(F.when(nested, F.struct(F.least(F.length(pid), F.length(own)), pid))),
        )
        .head(1)[0]
    )
    if inner is not None:
        short, long = sorted((rid, inner[1]), key=len)
        if (prefix := long.removesuffix(short)) and not prefix[-1].isdigit():
            return (
                f"The rid {rid!r} matches no pid, and differs from {inner[1]!r} by the prefix "
                f"{prefix!r}. Spell both columns alike."
            )
    near = [other for other in (below, above) if other is not None]
    nearest = max(near, key=lambda other: len(os.path.commonprefix([other, rid])), default="")
    text = f"The rid {rid!r} matches no pid; the nearest is {nearest!r}."
    for other in near:
        numeric = all(x.isascii() and x.isdigit() and 15 < len(x) < 40 for x in (rid, other))
        if numeric and math.isclose(int(rid), int(other), rel_tol=1e-14):
            return (
                f"The rid {rid!r} matches no pid, and differs from {other!r} by rounding: ids lose "
                "their last digits in a spreadsheet or a JavaScript number. Export them as text."
            )
    if counts.dropped["colliding_pid"] > counts.dropped["unknown_original"] / 2:
        return (
            f"{text} Many rows share a pid, so rid may hold the row's own id and pid the "
            "original's. Swap them with --columns."
        )
    return (
        f"{text} If those originals were not collected, add them, or name the column of their "
        "authors with --columns author=NAME."
    )


def about_recorded(counts: RecordedCounts) -> list[str]:
    unusable = counts.missing + counts.in_another_episode + counts.circular
    if unusable <= counts.used + counts.parent_dropped:
        return []
    return [
        f"{unusable:,} reposts name a parent that is no other row of their episode, so their "
        "parents are guessed. If those rows were collected, check that `via` holds their pids, or "
        "`via_user` their uids."
    ]


def about_window(options: ReadOptions, counts: Counts) -> list[str]:
    """A number such as 2024 is read as seconds, and would let every row pass."""
    since = Window.of(options).since
    if since > 0 and since not in RECENT and counts.first_time in RECENT:
        return [
            f"--since {options.since} is read as a time before 1990, so it leaves nothing out. "
            "Write a date such as 2024-02-01."
        ]
    return []


def warnings_about(
    counts: Counts, lost: str, better: str, posts: Posts, users: DataFrame
) -> list[str]:
    found = []
    if lost and counts.reposts:  # with none left, the run is refused instead
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in _lost_reposts(counts).items() if n)
        found.append(
            f"Many of the {counts.reposts_in_window:,} reposts are lost ({reasons}). {lost}"
        )
    elif better and counts.reposts:
        found.append(f"The columns may have been misread. {better}")
    if (shared := posts.told_apart) is not None:
        found.append(
            f"Some posts share their pid with another user's, such as {shared.pid!r} with users "
            f"{shared.first_uid!r} and {shared.other_uid!r}. They are told apart by their authors, "
            "and called uid/pid. If ids lost digits, export them as text."
        )
    if counts.like_missing is not None:
        found.append(
            f"The uid {counts.like_missing!r} is taken for an account. If it stands for a missing "
            "value, leave those cells empty, and their rows will be counted and left out."
        )
    if (collision := posts.collision) is not None and counts.dropped["colliding_pid"]:
        pid, first, second = collision.pid, collision.first_uid, collision.other_uid
        rows = f"users {first!r} and {second!r}" if first != second else "different rids"
        found.append(
            f"{counts.dropped['colliding_pid']:,} rows were left out for sharing a pid with "
            f"another post, such as {pid!r} with {rows}, so an edge may go to the wrong author. If "
            "ids are unique only within a channel, name the reposted post's user with --columns "
            "author=NAME. If they lost digits, export them as text."
        )
    if counts.tied >= max(MOSTLY_TIED * counts.reposts, 2):
        found.append(
            f"{counts.tied:,} of the {counts.reposts:,} reposts tie on time with the row "
            "before, so their order is lost and most edges go to the author. Use finer times."
        )
    if counts.capitalised:
        folded = frames.map_arrow(users.select("uid"), _folded, _FOLDED)
        spellings = folded.groupBy("folded").agg(F.min("uid").alias("a"), F.max("uid").alias("b"))
        count, example = (
            spellings.where("a != b").agg(F.count("*"), F.min(F.struct("a", "b"))).head(1)[0]
        )
        if count:
            found.append(
                f"{count:,} user names differ only in letter case or width, such as "
                f"{example[0]!r} and {example[1]!r}, and are taken for different users. If they "
                "are the same, spell them alike, or use numeric ids."
            )
    return found


def _folded(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches):
        yield table.append_column("folded", pc.utf8_lower(pc.utf8_normalize(table["uid"], "NFKC")))
