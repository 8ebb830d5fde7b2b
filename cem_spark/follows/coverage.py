"""Whether a true graph has everyone's edges, or only the lists of a sample."""

from pyspark.sql import DataFrame

from cem_spark.errors import InputError
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared

ALL, LISTED = "all", "listed"  # what --truth-users takes in place of a file
# In a whole graph, however sparse, users who follow nobody are about as common as those who follow
# one or two. In a sample they are many times as common.
MOST_TIMES, SPARE_USERS = 2, 20


def require_everyones_edges(
    trace: Prepared, truth: EdgeList, edges: DataFrame, skipped: DataFrame | None
) -> None:
    """Refuse a sample. `edges` are the truth's distinct ones, and `skipped` (dst) need none."""
    lists = truth.lists
    if lists is not None and lists.hold_every_edge:  # which say themselves whose they are
        return
    reposters = trace.users.where("reposts > 0").selectExpr("uid as dst")
    if skipped is not None:
        reposters = frames.join(reposters, skipped, "dst", "left_anti")
    lengths = frames.join(reposters, edges.groupBy("dst").count(), "dst", "left")
    counts = "count(*)", "count_if(`count` is null)", "count_if(`count` <= 2)"
    users, without, short = lengths.selectExpr(*counts).collect()[0]
    if without > MOST_TIMES * short + SPARE_USERS:
        raise InputError(
            f"--truth has edges for only {users - without:,} of the {users:,} users who repost, so "
            "it seems to hold the lists of a sample, and everyone else's edges would count as "
            "false. Say whose lists it holds: --truth-users FILE, or --truth-users listed for the "
            "followers that it names. If the others truly follow nobody, pass --truth-users all."
        )
