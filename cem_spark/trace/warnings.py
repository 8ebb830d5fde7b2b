"""Facts about a trace that leave its result right, and that its user should know."""

from cem_spark.reading.reader import Input
from cem_spark.trace import losses
from cem_spark.trace.counts import Counts
from cem_spark.trace.posts import Posts
from cem_spark.trace.recorded_parents import RecordedCounts

MOSTLY_TIED = 0.8
VIA_HOLDS_USERS = (
    "The column for `via` holds the ids of users, not of posts, and is read so. To say that "
    "yourself, pass --columns via_user=NAME."
)


def about_reading(found: Input) -> list[str]:
    """What the reader left out or assumed."""
    warnings = list(found.left_out.warnings)
    if count := found.counts.undated:
        warnings.append(
            f"The time of {count:,} of the originals is -1, and so unknown. Each is given the "
            "time of its first repost."
        )
    return warnings


def about_recorded(counts: RecordedCounts) -> list[str]:
    unusable = counts.missing + counts.in_another_episode + counts.circular
    if unusable <= counts.used + counts.parent_dropped:
        return []
    return [
        f"{unusable:,} reposts name a parent that is no other row of their episode, so their "
        "parents are guessed. If those rows were collected, check that `via` holds their pids, or "
        "`via_user` their uids."
    ]


def about_cleaning(
    counts: Counts, lost: losses.Cause, better: losses.Cause, posts: Posts
) -> list[str]:
    found = []
    if lost.text and counts.reposts:  # with none left, the run is refused instead
        found.append(losses.described(counts, lost))
    elif better.is_fault and counts.reposts:
        found.append(
            f"The columns are read as --columns says, but others fit better. {better.text}"
        )
    if (shared := posts.told_apart) is not None:
        found.append(
            f"Some posts share their pid with another user's, such as {shared.pid!r} with users "
            f"{shared.first_uid!r} and {shared.other_uid!r}. They are told apart by their authors, "
            "and called uid/pid. If ids lost digits, export them as text."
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
    return found
