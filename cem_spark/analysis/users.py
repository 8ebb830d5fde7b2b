"""The table of users."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis import ranks
from cem_spark.analysis.degrees import edge_ends
from cem_spark.analysis.spread import spread
from cem_spark.settings import GraphOptions
from cem_spark.spark import frames
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.prepared import Prepared

COUNTS = ("followers", "followees", "posts", "reposts", "caused", "relayed")
USERS = pa.schema([("uid", pa.string()), *((name, pa.int64()) for name in COUNTS), *ranks.RANKS])
# `followers` is the graph's own count, so the profile's have other names.
OF_PROFILE = {"name": "name", "followers": "profile_followers", "following": "profile_following"}
COLUMNS = [*USERS.names, *OF_PROFILE.values()]


def users_table(
    trace: Prepared,
    edges: DataFrame,
    parents: DataFrame,
    profiles: DataFrame | None,
    options: GraphOptions,
) -> DataFrame:
    """COLUMNS for each user of the trace or of the graph, cached."""
    edges = edges.select("src", "dst")
    large = (
        options.graphframes or max(edges.count(), trace.counts.users / 2) > options.max_driver_edges
    )
    if large:
        require_jars(trace.spark)
    parts = trace.users.selectExpr("uid", "activity - reposts as posts", "reposts")
    for more in (edge_ends(edges), spread(parents, trace.partitions)):
        parts = parts.unionByName(more, allowMissingColumns=True)
    users = parts.groupBy("uid").agg(*(F.expr(f"nvl(sum({n}), 0) as {n}") for n in COUNTS))
    if large:
        users = ranks.on_spark(
            users, edges, options.max_driver_edges, trace.partitions, trace.workspace
        )
    else:
        users = ranks.in_one_task(users, edges, USERS)
    return trace.workspace.cache(with_profiles(users, profiles).select(*COLUMNS))


def with_profiles(users: DataFrame, profiles: DataFrame | None) -> DataFrame:
    if profiles is None:
        nulls = (
            "string(null) name",
            "bigint(null) profile_followers",
            "bigint(null) profile_following",
        )
        return users.selectExpr("*", *nulls)
    renamed = (F.col(role).alias(name) for role, name in OF_PROFILE.items())
    return frames.join(users, profiles.select("uid", *renamed), "uid", "left")
