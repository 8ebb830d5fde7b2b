"""Follower and following counts in the timed model, trusted as far as the trace bears them out."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import functions as F
from scipy.special import expit, logit

from cem_spark.arrays import Array
from cem_spark.methods.timed.model import Totals, fame_of, popularity_of, regularity_of
from cem_spark.shards.shard import Shard
from cem_spark.spark import frames
from cem_spark.trace.episodes import UNKNOWN
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.users import APPEAL_UNIT

STEPS = 4  # bins to the octave of follower counts
UNIT = 1024  # sums are of integers, so that their order cannot matter


@dataclass(frozen=True)
class Audiences:
    """A user's *size* is their count plus one."""

    trust: float  # 0 if reposted authors have no more followers than anyone, 1 if they have most
    popularity_per_follower: float
    typical_followers: float  # the geometric mean of the sizes
    typical_following: float

    @staticmethod
    def of(trace: Prepared, trace_totals: Totals) -> "Audiences | None":
        if trace.profile_table is None or not trace.has_counts:
            return None
        users = frames.join(trace.users, trace.profile_table.where("followers is not null"), "uid")
        size, exposure = F.col("followers") + 1, F.col("exposure") / APPEAL_UNIT
        fame, regularity = fame_of(F.col("reach")), regularity_of(F.col("reposts"))
        terms = {
            "users": F.lit(1),
            "fame": fame,
            "shown_by_popularity": trace_totals.popularity(fame, regularity) * exposure,
            "shown_by_size": size * exposure,
            "log_followers": F.log(size),
            "log_following": F.log(F.col("following") + 1),
            "with_following": F.col("following").isNotNull().cast("int"),
        }
        exact = (F.sum((term * UNIT).cast("decimal(38,0)")) for term in terms.values())
        steps = sorted(users.groupBy(F.floor(F.log2(size) * STEPS)).agg(*exact).collect())
        by_step = dict(zip(terms, np.nan_to_num(np.array(steps, float)).T[1:], strict=True))
        total = {name: float(sums.sum()) for name, sums in by_step.items()}

        # The share of users with fewer followers, averaged over the authors by their fame.
        rank = (np.cumsum(by_step["users"]) - by_step["users"] / 2) / total["users"]
        mean_rank = float(rank @ by_step["fame"]) / max(total["fame"], 1)
        return Audiences(
            trust=max(2 * mean_rank - 1, 0.0),
            popularity_per_follower=total["shown_by_popularity"] / total["shown_by_size"],
            typical_followers=float(np.exp(total["log_followers"] / total["users"])),
            typical_following=float(
                np.exp(total["log_following"] / max(total["with_following"], 1))
            ),
        )

    def popularity(self, trace_totals: Totals, shard: Shard) -> Array:
        """By user: between what the trace shows and what the count says, if there is one."""
        shown, size = popularity_of(trace_totals, shard), sizes(shard, "followers")
        counted = self.popularity_per_follower * size
        return np.where(np.isnan(size), shown, shown + self.trust * (counted - shown))

    def with_following(self, shard: Shard, dst: Array, q: Array) -> Array:
        """The odds of an edge grow with the root of how many accounts dst follows."""
        ratio = np.nan_to_num(sizes(shard, "following") / self.typical_following, nan=1.0)
        return expit(logit(q) + self.trust / 2 * np.log(ratio)[dst])


def sizes(shard: Shard, count: str) -> Array:
    """By user; NaN where the count is unknown."""
    return np.where(shard.totals[count] == UNKNOWN, np.nan, shard.totals[count] + 1)
