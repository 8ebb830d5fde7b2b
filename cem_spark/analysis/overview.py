"""What the report shows of the users: a fixed amount, whatever the size of the trace."""

from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.spark import frames

ACCOUNTS, LINKS, COMMUNITIES, LEADERS, RELAYERS = 300, 2500, 10, 3, 10
LONGEST_ID = 200


def by_spread() -> list[Column]:
    return [F.desc("expected_caused"), F.desc("followers"), F.asc("uid")]


def overview(users: DataFrame, edges: DataFrame, parents: DataFrame) -> dict[str, Any]:
    """The users and links that the page shows. `edges` are a fit's own."""
    order = by_spread()
    accounts = [row.asDict() for row in users.sort(*order).take(ACCOUNTS)]
    place = {account["uid"]: i for i, account in enumerate(accounts)}
    inside = edges.where(F.col("src").isin(*place) & F.col("dst").isin(*place))
    score = "q" if "q" in edges.columns else "score"
    times = [F.unix_seconds(name) for name in ("first_used", "last_used") if name in edges.columns]
    strongest = inside.sort(F.desc(score), "src", "dst").select("src", "dst", *times).take(LINKS)

    sizes = users.groupBy("community").count().sort(F.desc("count"), "community")
    numbers = [row["community"] for row in sizes.take(COMMUNITIES)]
    largest = users.where(F.col("community").isin(numbers))
    nth = F.row_number().over(Window.partitionBy("community").orderBy(*order))
    communities = (
        largest.withColumn("nth", nth)
        .groupBy("community")
        .agg(
            F.expr("count(*) as users"),
            F.expr("max(firmness) as firmness"),
            *(F.sum(name).alias(name) for name in ("posts", "reposts")),
            F.expr(
                f"sort_array(collect_list(if(nth <= {LEADERS}, "
                f"struct(nth, left(uid, {LONGEST_ID}) as uid, name), null))) as top"
            ),
        )
        .withColumns({"leaders": F.col("top.uid"), "leader_names": F.col("top.name")})
        .drop("top")
    )
    likely = users.where("expected_relayed >= 1").sort(F.desc("expected_relayed"), "uid")
    relayers = [row.asDict() for row in likely.take(RELAYERS)]
    for account in accounts + relayers:
        account["uid"] = account["uid"][:LONGEST_ID]
    return {
        **totals(users),
        "accounts": accounts,
        "relayers": relayers,
        "links": [[place[edge["src"]], place[edge["dst"]]] for edge in strongest],
        "link_times": [list(edge[2:]) for edge in strongest] if times else None,
        "largest": [
            row.asDict() for row in communities.sort(F.desc("users"), "community").collect()
        ],
        "flow": _flow(users, parents, numbers),
    }


def totals(users: DataFrame) -> dict[str, int]:
    sums = (
        "count(*) users",
        "count(distinct community) communities",
        "count_if(caused > 0) spreaders",
    )
    return users.selectExpr(*sums).collect()[0].asDict()


def _flow(users: DataFrame, parents: DataFrame, largest: list[int]) -> list[dict[str, int]]:
    """Reposts by the community of their parent and of their user; 0 stands for the smaller ones."""
    reposts = parents.where("parent is not null").select("uid", "parent", "alternatives")
    for end, name in (("uid", "target"), ("parent", "source")):
        reposts = frames.join(reposts, users.selectExpr(f"uid as {end}", f"community {name}"), end)
    ends = (
        F.when(F.col(n).isin(largest), F.col(n)).otherwise(0).alias(n) for n in ("source", "target")
    )
    cells = reposts.withColumn("same", F.expr("source = target")).groupBy(*ends)
    counts = "count(*) as reposts", "count_if(same) as within", "count_if(alternatives > 0) as open"
    return [row.asDict() for row in sorted(cells.agg(*map(F.expr, counts)).collect())]
