"""Why many reposts were lost: the cause where it shows, with an example, and the cure."""

import os
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.spark import frames
from cem_spark.trace.counts import Counts

HEAVY_LOSS, MOST = 0.1, 0.5
LOSSES = ("unknown_original", "repost_cycle", "colliding_pid", "reposts_as_originals")
FIRST_SHARER = (
    "No author could be found, so --first-sharer assumes that the earliest sharer of each thing "
    "wrote it. If the true author has no row, that sharer gets the author's edges."
)
BEYOND_LOOKBACK = "Their originals may be older than --lookback reaches. If so, raise it."


@dataclass(frozen=True)
class Cause:
    text: str = ""
    is_fault: bool = False  # of the export or of our reading; a gap in the collection is none


def lost_reposts(counts: Counts) -> dict[str, int]:
    return {reason: counts.faults_in_window[reason] for reason in LOSSES}


def described(counts: Counts, cause: Cause) -> str:
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in lost_reposts(counts).items() if n)
    return f"Many of the {counts.reposts_in_window:,} reposts are lost ({reasons}). {cause.text}"


def require_few_lost(counts: Counts, cause: Cause, max_dropped: float) -> None:
    """Real collections lack many originals, so only a fault or the loss of most is refused."""
    share = sum(lost_reposts(counts).values()) / max(counts.reposts_in_window, 1)
    if counts.reposts and cause.text and share > max_dropped and (cause.is_fault or share > MOST):
        enough = min(int(100 * share + 1) / 100, 1)
        raise InputError(
            f"{described(counts, cause)} To go on with the rest, allow that with --max-dropped "
            f"{enough:g}."
        )


def why_lost(marked: DataFrame, counts: Counts, better: Cause) -> Cause:
    """The cause of the commonest loss of reposts; empty unless it is heavy, or none is left."""
    lost = lost_reposts(counts)
    if sum(lost.values()) <= HEAVY_LOSS * counts.reposts_in_window:
        return Cause() if counts.reposts else better
    if better.is_fault:
        return better
    cause = _by_reason(marked, counts)
    if cause.is_fault:
        return Cause(f"{cause.text} {better.text}".strip(), is_fault=True)
    return better if better.text else cause


def _by_reason(marked: DataFrame, counts: Counts) -> Cause:
    lost = lost_reposts(counts)
    reason = max(lost, key=lambda reason: lost[reason])
    if reason == "reposts_as_originals":
        return Cause(
            "They are marked as reposts but name no post, so they were read as originals. Name "
            "the column of the reposted id with --columns rid=NAME, or collect that field too."
        )
    if reason == "repost_cycle":
        return Cause(
            "Their rid leads back to the row itself: the column may hold the row's own id. Name "
            "the reposted post's with --columns rid=NAME.",
            is_fault=True,
        )
    if not counts.dropped["unknown_original"]:
        return Cause("Their pids are shared with other posts.", is_fault=True)
    if counts.originals == 0 and _shares_repeat(marked):
        return Cause(
            f"The log has no originals. {FIRST_SHARER} If that will do, pass --first-sharer."
        )
    rids = marked.where("reason = 'unknown_original'")
    rid, long = rids.agg(F.min("episode"), F.count_if(_is_long("episode"))).collect()[0]
    rounding = _rounding(marked, counts) if long > HEAVY_LOSS * counts.reposts_in_window else None
    return rounding or _unmatched(marked, counts, rid)


def _shares_repeat(marked: DataFrame) -> bool:
    """Whether some rid has two users, without which first sharers would give no repost."""
    users = marked.groupBy("episode").agg(F.expr("min(uid) != max(uid) as two"))
    return not users.where("two").isEmpty()


def _rounding(marked: DataFrame, counts: Counts) -> Cause | None:
    """A sentence if many unmatched rids agree with a pid in all digits that a float keeps."""

    def with_first_digits(rows: DataFrame, name: str) -> DataFrame:
        long = rows.where(_is_long(name))
        return long.select(name, F.format_string("%.13e", F.col(name).cast("double")).alias("near"))

    rids = with_first_digits(marked.where("reason = 'unknown_original'"), "episode")
    pids = with_first_digits(marked.where("reason is distinct from 'unknown_original'"), "pid")
    nearby = pids.groupBy("near").agg(F.min("pid").alias("pid"), F.max("pid").alias("last"))
    # Among ids that lie close together, some pid looks rounded by chance.
    is_rounded = _looks_rounded("episode") | (_looks_rounded("pid") & F.expr("pid = last"))
    twins = frames.join(rids, nearby, "near").where(is_rounded)
    count, example = twins.agg(F.count("*"), F.min(F.struct("episode", "pid"))).head(1)[0]
    if count <= HEAVY_LOSS * counts.reposts_in_window:
        return None
    return Cause(
        f"The rid {example[0]!r} matches no pid, and differs from {example[1]!r} by rounding: ids "
        "lose their last digits in a spreadsheet or a JavaScript number. Export them as text.",
        is_fault=True,
    )


def _is_long(name: str) -> Column:
    """Whether it is a number with more digits than a float is sure to keep."""
    return F.col(name).rlike(r"^\d{16,30}$")


def _looks_rounded(name: str) -> Column:
    """Whether it ends in zeros, or is a float's exact value: a multiple of 16 from 2^56 on."""
    is_float = F.expr(f"length({name}) > 17 and cast({name} as decimal(38)) % 16 = 0")
    return F.col(name).endswith("0") | is_float


def _unmatched(marked: DataFrame, counts: Counts, rid: str) -> Cause:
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
        prefix = long.removesuffix(short)
        if prefix and (not prefix[-1].isalnum() or (prefix.isalpha() and short.isdecimal())):
            return Cause(
                f"The rid {rid!r} matches no pid, and differs from {inner[1]!r} by the prefix "
                f"{prefix!r}. Spell both columns alike, as with --sql.",
                is_fault=True,
            )
    near = [other for other in (below, above) if other is not None]
    nearest = max(near, key=lambda other: len(os.path.commonprefix([other, rid])), default="")
    text = f"The rid {rid!r} matches no pid; the nearest is {nearest!r}."
    if counts.dropped["colliding_pid"] > counts.dropped["unknown_original"] / 2:
        return Cause(
            f"{text} Many rows share a pid, so rid may hold the row's own id and pid the "
            "original's. Swap them with --columns.",
            is_fault=True,
        )
    return Cause(
        f"{text} If those originals were not collected, add them, or name the column of their "
        "authors with --columns author=NAME."
    )
