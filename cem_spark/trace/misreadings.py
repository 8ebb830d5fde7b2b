"""Signs that a trace was misread. Each stops the run, and names a cure."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading import kinds, reposts
from cem_spark.reading.platforms import misskey
from cem_spark.reading.reader import Input
from cem_spark.reading.times import NUMBER, RECENT
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.trace.counts import Counts
from cem_spark.trace.losses import MOST, Cause
from cem_spark.trace.posts import Posts

FEWEST_EPISODES = 3  # of a user called NA, from which on that is no account until the user says so
MANY_RESPELLED = 0.02  # of the users. A few do change their handle's case over time
_FOLDED = pa.schema([("uid", pa.string()), ("folded", pa.string())])


def require_known_kinds(found: Input) -> None:
    every = (own["columns"] for own in found.description)
    names: dict[str, str] = next((own for own in every if "kind" in own), {})
    taken, name = found.counts.kinds, names.get("kind", "kind")
    if doubted := kinds.in_doubt(
        taken, reposts.kinds_of_others(found.seen), names.get("rid", "rid")
    ):
        listed = ", ".join(f"{taken[value]:,} {value!r}" for value in doubted)
        one, each = (shlex.quote(f"kind={name}:{own}") for own in (doubted[0], "|".join(doubted)))
        raise InputError(
            f"Column {name!r} calls the rows with a rid {listed}, so they may be likes, replies or "
            f"quotes. Name the kind that is a repost, as in --columns {one} (or all, with {each})."
        )


def require_one_server(found: Input, posts: Posts) -> None:
    """Misskey's ids of users are local to a server, and a note does not name its own."""
    clash = posts.collision
    if clash and clash.first_uid != clash.other_uid and found.has_format(misskey.NAME):
        raise InputError(
            f"The note {clash.pid!r} is by the user {clash.first_uid!r} and also by "
            f"{clash.other_uid!r}, so these are captures of several Misskey servers. Each has its "
            "own id for one person. Give the files of one server at a time."
        )


def require_sound_times(options: ReadOptions, counts: Counts) -> None:
    since = Window.of(options).since
    is_number = NUMBER.fullmatch(str(options.since or "").strip())
    if is_number and 0 < since < RECENT.start and counts.first_time in RECENT:
        raise InputError(
            f"--since {options.since} would be a time before 1990, counted from 1970, and so would "
            "leave nothing out. Write a date such as 2025-01-01."
        )


def require_no_better_reading(
    found: Input, options: ReadOptions, counts: Counts, better: Cause
) -> None:
    """Refuse reposts that mostly precede their originals, or a reading that `better` beats."""
    if counts.reposts_before_original > max(MOST * counts.reposts, 1):
        raise InputError(
            f"{counts.reposts_before_original:,} of the {counts.reposts:,} reposts are dated "
            f"before their originals. Taken: {found.roles}. "
            + (
                better.text
                or "Name the right time with --columns t=NAME. If only the originals' times are "
                "wrong, make them -1, which means unknown, as with --sql."
            )
        )
    if better.is_fault and counts.reposts and not options.columns:
        raise InputError(
            f"The columns may have been misread. Taken: {found.roles}. {better.text} To keep the "
            "columns that were taken, name them with --columns."
        )


@dataclass(frozen=True)
class _Doubt:
    text: str
    is_grave: bool


def checked_users(counts: Counts, users: DataFrame) -> list[str]:
    """Refuse uids that plainly are no accounts, one each. Gives warnings about a few odd ones."""
    doubts = list(filter(None, [_like_missing(counts, users), _respelled(counts, users)]))
    for doubt in doubts:
        if doubt.is_grave:
            raise InputError(doubt.text)
    return [doubt.text for doubt in doubts]


def _like_missing(counts: Counts, users: DataFrame) -> _Doubt | None:
    if (uid := counts.like_missing) is None:
        return None
    (episodes,) = users.where(F.col("uid") == uid).select("activity").head(1)[0]
    return _Doubt(
        f"The uid {uid!r} is in {episodes:,} of the episodes. If it stands for a missing value, "
        "leave those cells empty, or their rows out with --sql. If it is an account, say so with "
        "--exact-ids.",
        episodes >= FEWEST_EPISODES,
    )


def _respelled(counts: Counts, users: DataFrame) -> _Doubt | None:
    if not counts.capitalised:
        return None
    folded = frames.map_arrow(users.select("uid"), _folded, _FOLDED)
    spellings = folded.groupBy("folded").agg(F.min("uid").alias("a"), F.max("uid").alias("b"))
    twice = spellings.where("a != b").agg(F.count("*"), F.min(F.struct("a", "b")))
    count, example = twice.head(1)[0]
    if not count:
        return None
    return _Doubt(
        f"{count:,} user names differ only in letter case or width, such as {example[0]!r} and "
        f"{example[1]!r}. If each pair is one user, spell them alike, as with lower() in --sql, or "
        "use numeric ids. If they are two, say so with --exact-ids.",
        count > MANY_RESPELLED * counts.users,
    )


def _folded(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches):
        yield table.append_column("folded", pc.utf8_lower(pc.utf8_normalize(table["uid"], "NFKC")))
