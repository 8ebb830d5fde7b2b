"""Degrees. Out-degree counts a user's followers, in-degree their followees."""

from collections import Counter

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared

MOST_FOLLOWED = 10


def users_of(trace: Prepared, edges: DataFrame) -> DataFrame:
    """Each user of the trace or of the numbered `edges`, with their degrees and their counts."""
    own = "activity - reposts as posts", "reposts", "drawn"
    users = trace.users.selectExpr("uid", "bigint(user) as user", *own)
    if "src_uid" in edges.columns:  # a graph from outside may have further users
        ends = edges.selectExpr("stack(2, src_uid, src, dst_uid, dst) as (uid, user)")
        users = users.unionByName(ends.where("user < 0").distinct(), allowMissingColumns=True)
    ends = edges.selectExpr(
        "stack(2, bigint(src), 1, 0, bigint(dst), 0, 1) as (user, followers, followees)"
    )
    degrees = ends.groupBy("user").agg(*(F.sum(n).alias(n) for n in ("followers", "followees")))
    return frames.hash_join(users, degrees, "user", trace.partitions, "left").fillna(0)


def by_degree(users: DataFrame) -> DataFrame:
    """The users counted by out-degree (side 0) and by in-degree.

    Distinct degrees are under the root of twice the edges.
    """
    sides = users.selectExpr("posexplode(array(followers, followees)) as (side, degree)")
    return sides.groupBy("side", "degree").count()


def most_followed(users: DataFrame) -> DataFrame:
    followed = users.where("followers > 0").select("uid", "followers")
    return followed.sort(F.desc("followers"), "uid").limit(MOST_FOLLOWED)


def ccdf(users_by_degree: Counter[int]) -> list[dict[str, float]]:
    """For each degree above 0 that occurs, the share of users with at least that degree."""
    total = left = users_by_degree.total()
    points: list[dict[str, float]] = []
    for degree in sorted(users_by_degree):
        if degree:
            points.append({"degree": degree, "share": left / total})
        left -= users_by_degree[degree]
    return points
