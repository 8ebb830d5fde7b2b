"""Degrees. Out-degree counts a user's followers, in-degree their followees."""

from collections import Counter

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

MOST_FOLLOWED = 10


def edge_ends(edges: DataFrame) -> DataFrame:
    return edges.selectExpr("stack(2, src, 1, 0, dst, 0, 1) as (uid, followers, followees)")


def user_degrees(edges: DataFrame, users: DataFrame) -> DataFrame:
    """uid, followers, followees for each user of the graph or the trace."""
    totals = (F.sum(name).alias(name) for name in ("followers", "followees"))
    return edge_ends(edges).union(users.selectExpr("uid", "0", "0")).groupBy("uid").agg(*totals)


def users_by_degree(degrees: DataFrame) -> tuple[Counter[int], Counter[int]]:
    """By out-degree and by in-degree. Distinct degrees are under the root of twice the edges."""
    sides = degrees.selectExpr("posexplode(array(followers, followees)) as (side, degree)")
    found = Counter[int](), Counter[int]()
    for side, degree, users in sides.groupBy("side", "degree").count().collect():
        found[side][degree] = users
    return found


def most_followed(degrees: DataFrame) -> list[dict[str, object]]:
    followed = degrees.where("followers > 0").select("uid", "followers")
    return [row.asDict() for row in followed.sort(F.desc("followers"), "uid").take(MOST_FOLLOWED)]


def ccdf(users_by_degree: Counter[int]) -> list[dict[str, float]]:
    """For each degree above 0 that occurs, the share of users with at least that degree."""
    total = left = users_by_degree.total()
    points: list[dict[str, float]] = []
    for degree in sorted(users_by_degree):
        if degree:
            points.append({"degree": degree, "share": left / total})
        left -= users_by_degree[degree]
    return points
