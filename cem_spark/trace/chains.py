"""A repost of a repost belongs to the episode of its chain's root."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.spark.workspace import Workspace
from cem_spark.trace.posts import Posts


def with_root_rids(posts: Posts, workspace: Workspace) -> DataFrame:
    """The posts, each rid naming its chain's root. `cyclic` marks those whose chain has none."""
    rows = posts.rows.withColumn("cyclic", F.lit(False))
    if not posts.chained:
        return rows
    reposts, linked_before = rows.where("rid is not null").drop("cyclic"), None
    loop = workspace.scope()
    while True:
        halved = loop.checkpoint(_halved(reposts), "chains")
        loop.free_all_but(halved)
        reposts, linked = halved, halved.where("linked").count()
        no_chain_left, none_got_shorter = linked == 0, linked == linked_before
        if no_chain_left or none_got_shorter:
            rooted = reposts.withColumnRenamed("linked", "cyclic")
            return rows.where("rid is null").unionByName(rooted)
        linked_before = linked


def _halved(reposts: DataFrame) -> DataFrame:
    """A rid that names a repost becomes that repost's rid, and its row is marked as `linked`."""
    # No join: Spark estimates its size as the product of both sides', and a local checkpoint keeps
    # that estimate. Squared in each round, it grows to millions of digits and stalls the planner.
    steps = reposts.selectExpr("pid as rid", "rid as next_rid", "true as is_step")
    both = reposts.unionByName(steps, allowMissingColumns=True)
    joined = both.withColumn("next_rid", F.max("next_rid").over(Window.partitionBy("rid")))
    joined = joined.where("is_step is null").drop("is_step")
    linked = F.col("next_rid").isNotNull()
    moved = {
        "via": F.coalesce("via", F.when(linked, F.col("rid"))),  # set by the first halving
        "rid": F.coalesce("next_rid", "rid"),
        "linked": linked,
    }
    return joined.withColumns(moved).drop("next_rid")
