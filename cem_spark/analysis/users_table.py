"""The table of users."""

from dataclasses import asdict, dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis import ranks
from cem_spark.analysis.coordinated_posts import coordinated_posts
from cem_spark.analysis.coordination import GroupFigures, find_groups
from cem_spark.analysis.graph import Graph, to_walk
from cem_spark.methods.known.population import followers
from cem_spark.parents import expected
from cem_spark.settings import GraphOptions
from cem_spark.spark import frames
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.prepared import Prepared

OF_USERS = ("users", "coordinated_posts")  # the tables that are stored
COUNTS = ("followers", "followees", "posts", "reposts", "caused", "relayed")
# `followers` is the graph's own count, so the profile's have other names.
OF_PROFILE = {"name": "name", "followers": "profile_followers", "following": "profile_following"}
_OF_SUMS = {
    "recorded_relayed": f"recorded_relayed div {expected.UNIT}",
    "expected_relayed": f"expected_relayed / {expected.UNIT}",
    "expected_caused": f"expected_caused / {expected.UNIT}",
}
ESTIMATES = [f"estimated_followers{end}" for end in ("", "_low", "_high")]
COLUMNS = [
    "uid",
    *COUNTS,
    "pagerank",
    "community",
    *OF_PROFILE.values(),
    "drawn",
    *_OF_SUMS,
    "coordinated_group",
    "firmness",
    "known",
    *ESTIMATES,
]


@dataclass(frozen=True)
class CommunityNumbers:
    """How the communities' numbers compare with the previous run's."""

    highest: int  # that this run or any before it gave
    new: int  # communities
    returning_users: int
    moved_users: int


@dataclass(frozen=True)
class UsersTable:
    frame: DataFrame  # COLUMNS for each user of the trace or of the graph, cached
    coordination: GroupFigures
    parent_model: dict[str, Any]
    numbering: CommunityNumbers
    coordinated_posts: DataFrame

    @property
    def tables(self) -> dict[str, DataFrame]:
        return dict(zip(OF_USERS, (self.frame, self.coordinated_posts), strict=True))

    def noted_in(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A summary with what was found out along the way."""
        return {
            **summary,
            "coordination": asdict(self.coordination),
            "parent_model": self.parent_model,
            "community_numbers": asdict(self.numbering),
        }


def users_table(
    trace: Prepared,
    graph: Graph,
    trees: DataFrame,
    profiles: DataFrame | None,
    options: GraphOptions,
    start: ranks.Start | None,
) -> UsersTable:
    """A row for each user, of a graph that has its numbers and gives the reposts these `trees`."""
    walked, count = to_walk(graph, graph.count)
    assert graph.users is not None and walked.numbered is not None
    large = options.graphframes or max(count, trace.counts.users / 2) > options.max_driver_edges
    if large:
        require_jars(trace.spark)
    groups = find_groups(trace, profiles)
    has_chances = graph.trees is not None or graph.parents is not None  # a method's own do
    means = expected.expected_spread(trace, trees, has_chances, profiles, groups.members)

    users, highest = graph.users.withColumn("previous_community", F.lit(0).cast("long")), 0
    if start is not None:
        users = frames.join(graph.users, start.users, "uid", "left").fillna(0, "previous_community")
        highest = start.highest
    if large:
        edges, limit = walked.edges.select("src", "dst"), options.max_driver_edges
        users = ranks.on_spark(
            users, edges, walked.numbered, limit, trace.partitions, trace.workspace, highest
        )
    else:
        ranked = ranks.in_three_tasks(users, walked.numbered, highest)
        users = frames.hash_join(users, ranked, "user", trace.partitions)
    summed = (*expected.SUMS, *expected.COUNTS)
    sums = means.sums.groupBy("user").agg(*(F.sum(name).alias(name) for name in summed))
    users = frames.hash_join(users, sums, "user", trace.partitions, "left").fillna(0, list(summed))
    if groups.members is None:
        users = users.withColumn("coordinated_group", F.expr("bigint(null)"))
    else:
        users = frames.join(users, groups.members, "uid", "left")
    users = users.withColumns({name: F.expr(formula) for name, formula in _OF_SUMS.items()})
    table = trace.workspace.cache(with_profiles(_with_lists(trace, graph, users), profiles))
    model = {**asdict(means.model), "learned_from": means.learned_from}
    numbering, posts = _numbering(table, highest), coordinated_posts(trace, groups.members)
    return UsersTable(table.select(*COLUMNS), groups.figures, model, numbering, posts)


def _with_lists(trace: Prepared, graph: Graph, users: DataFrame) -> DataFrame:
    """The users with whether their list was given, and their followers by those lists."""
    unknown = dict.fromkeys(ESTIMATES, F.expr("bigint(null)"))
    if graph.known is None:
        return users.withColumns({"known": F.lit(False), **unknown})
    users = frames.join(users, known_users(graph.known), "uid", "left").fillna(False, "known")
    if graph.sampled is None:
        return users.withColumns(unknown)
    reposters = trace.users.where("reposts > 0").selectExpr("uid as dst")
    theirs = frames.join(graph.known, reposters, "dst", "left_semi")
    counted = theirs.groupBy(F.col("src").alias("uid")).agg(F.count("*").alias("in_lists"))
    users = frames.join(users, counted, "uid", "left").fillna(0, "in_lists")
    in_lists = F.least("in_lists", F.lit(graph.sampled))  # on another trace, more may repost
    found = followers(in_lists, graph.sampled, trace.counts.reposters)
    whole = (F.round(own).cast("long") for own in found)
    return users.withColumns(dict(zip(ESTIMATES, whole, strict=True)))


def known_users(given: DataFrame) -> DataFrame:
    return given.selectExpr("dst as uid", "true as known").distinct()


def _numbering(users: DataFrame, highest: int) -> CommunityNumbers:
    (found,) = users.selectExpr(
        f"greatest(max(community), {highest})",
        f"count(distinct if(community > {highest}, community, null))",
        "count_if(previous_community > 0)",
        "count_if(previous_community not in (0, community))",
    ).collect()
    return CommunityNumbers(*found)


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
