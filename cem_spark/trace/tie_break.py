"""Which source wins where several would explain a follower's reposts equally well.

The paper leaves such ties open. But most users repost once, so all their candidates tie, and an
arbitrary choice is nearly always wrong.
"""

from collections.abc import Callable

from cem_spark.arrays import Array

Rank = Callable[[Array, Array], Array]  # as `rank`


def standing(totals: dict[str, Array]) -> Array:
    """By user, a count of which more is better: the reposts that their own posts drew.

    Users are numbered by it, and then by a hash of their id. So a lower number wins a tie.
    """
    return totals["drawn"]


def rank(src: Array, authored: Array) -> Array:
    """By pair, an integer of which less is better, and which no two sources of a follower share.

    First comes the source who wrote more of the posts that the follower reposted, then the one with
    the lower number.
    """
    return src - authored * 2**31
