"""Degrees. Out-degree counts a user's followers, in-degree their followees."""

from collections import Counter
from dataclasses import dataclass

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.names import names_of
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


def queries(users: DataFrame) -> dict[str, DataFrame]:
    """The rows that `Degrees.of` needs. Distinct degrees are under the root of twice the edges."""
    sides = users.selectExpr("posexplode(array(followers, followees)) as (side, degree)")
    followed = users.where("followers > 0").select("uid", "followers")
    return {
        "degrees": sides.groupBy("side", "degree").count(),
        "top": followed.sort(F.desc("followers"), "uid").limit(MOST_FOLLOWED),
    }


@dataclass(frozen=True)
class Degrees:
    users: int
    max_out_degree: int
    max_in_degree: int
    out_degree_ccdf: list[dict[str, float]]
    in_degree_ccdf: list[dict[str, float]]
    most_followed: list[dict[str, object]]

    @staticmethod
    def of(trace: Prepared, found: dict[str, list[Row]]) -> "Degrees":
        by_out, by_in = (
            Counter({degree: n for side, degree, n in found["degrees"] if side == own})
            for own in (0, 1)
        )
        top = [row.asDict() for row in found["top"]]
        names = names_of(trace.profile_table, [user["uid"] for user in top])
        top = [own | {"name": names[own["uid"]]} if own["uid"] in names else own for own in top]
        return Degrees(by_out.total(), max(by_out), max(by_in), ccdf(by_out), ccdf(by_in), top)


def ccdf(users_by_degree: Counter[int]) -> list[dict[str, float]]:
    """For each degree above 0 that occurs, the share of users with at least that degree."""
    total = left = users_by_degree.total()
    points: list[dict[str, float]] = []
    for degree in sorted(users_by_degree):
        if degree:
            points.append({"degree": degree, "share": left / total})
        left -= users_by_degree[degree]
    return points
