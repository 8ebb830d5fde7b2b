"""What the page shows of one fit besides its figures: an example, and Q by class."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis import degrees
from cem_spark.shards import planner
from cem_spark.shards.numbering import numbered
from cem_spark.spark import frames
from cem_spark.trace.names import names_of
from cem_spark.trace.prepared import Prepared

SHOWN_USERS = 10


def example_episode(trace: Prepared) -> dict[str, Any]:
    """The start of an episode of about SHOWN_USERS users: the one with the most active users."""
    episodes = planner.episodes(trace).selectExpr(
        "episode",
        "size(before) as users",
        "size(array_distinct(before)) as steps",
        "aggregate(activity, 0L, (total, own) -> total + least(own, 20)) as activity",
    )
    lacking = F.greatest(SHOWN_USERS - F.col("users"), F.lit(0))
    (best,) = episodes.sort(lacking, "users", F.desc("steps"), F.desc("activity"), "episode").take(
        1
    )
    rows = trace.rows("uid", "before").where(F.col("episode") == best["episode"]).sort("row")
    users = [row.asDict() for row in rows.select("uid", "before").take(SHOWN_USERS)]
    names = names_of(trace.profile_table, [user["uid"] for user in users])
    users = [{**user, "name": names.get(user["uid"])} for user in users]
    return {"episode": best["episode"], "size": best["users"], "users": users}


def edges_within(edges: DataFrame, users: list[dict[str, Any]]) -> list[list[int]]:
    """The edges that could have carried the example, as positions in it."""
    place = {user["uid"]: i for i, user in enumerate(users)}
    inside = edges.where(F.col("src").isin(*place) & F.col("dst").isin(*place)).collect()
    found = ([place[edge["src"]], place[edge["dst"]]] for edge in inside)
    return sorted([src, dst] for src, dst in found if src < users[dst]["before"])


def true_entry(trace: Prepared, true_edges: DataFrame, example: dict[str, Any]) -> dict[str, Any]:
    """What the plots show of a true graph, as far as it joins the trace's users."""
    inside = numbered(trace, true_edges).where("src >= 0 and dst >= 0").select("src", "dst")
    found = frames.collect_each(**degrees.queries(degrees.users_of(trace, inside)))
    return {
        "evaluation": vars(degrees.Degrees.of(trace, found)),
        "example_edges": edges_within(true_edges, example["users"]),
    }


def classes_of(pairs: DataFrame) -> list[dict[str, Any]]:
    """Pairs with sigma > 0 on a fixed grid of M (by half-octave) and sigma (by twentieth)."""
    cells = pairs.where("sigma > 0").groupBy(F.round(F.log2("m") * 2), F.round(F.col("sigma") * 20))
    means = [F.avg(name).alias(name) for name in ("m", "sigma", "q")]
    found = cells.agg(*means, F.count("*").alias("pairs")).select("m", "sigma", "q", "pairs")
    return [row.asDict() for row in sorted(found.collect())]
