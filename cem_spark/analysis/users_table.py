"""The table of users."""

from dataclasses import asdict, dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis import ranks
from cem_spark.analysis.coordinated_posts import coordinated_posts
from cem_spark.analysis.coordination import Coordination, GroupFigures, find_groups
from cem_spark.analysis.graph import Graph, to_walk
from cem_spark.methods.known.population import followers
from cem_spark.parents import expected
from cem_spark.settings import GraphOptions
from cem_spark.spark import frames
from cem_spark.spark.background import Background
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
    totals: dict[str, int]  # its users, communities and spreaders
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
    large = options.graphframes or max(count, trace.counts.users / 2) > options.max_driver_edges
    if large:
        require_jars(trace.spark)
    highest = 0 if start is None else start.highest
    has_chances = graph.trees is not None or graph.parents is not None  # a method's own do
    # Both end in checkpoints, so the many queries on the table have little to plan.
    with Background(trace.spark) as background:
        spread = background.start(_spread, trace, trees, has_chances, profiles)
        users = _ranked(trace, graph, walked, start, options.max_driver_edges if large else None)
    groups, means = spread.result()
    users = frames.hash_join(users, means.sums, "user", trace.partitions, "left")
    users = users.fillna(0, [*expected.SUMS, *expected.COUNTS])
    if groups.members is None:
        users = users.withColumn("coordinated_group", F.expr("bigint(null)"))
    else:
        users = frames.join(users, groups.members, "uid", "left")
    users = users.withColumns({name: F.expr(formula) for name, formula in _OF_SUMS.items()})
    table = trace.workspace.cache(with_profiles(_with_lists(trace, graph, users), profiles))
    model = {**asdict(means.model), "learned_from": means.learned_from}
    totals, numbering = _figures(table, highest)
    posts = coordinated_posts(trace, groups.members)
    return UsersTable(table.select(*COLUMNS), totals, groups.figures, model, numbering, posts)


def _spread(
    trace: Prepared, trees: DataFrame, has_chances: bool, profiles: DataFrame | None
) -> tuple[Coordination, expected.Expected]:
    """The groups come first, since reposts within one earn no credit."""
    groups = find_groups(trace, profiles)
    return groups, expected.expected_spread(trace, trees, has_chances, profiles, groups.members)


def _ranked(
    trace: Prepared, graph: Graph, walked: Graph, start: ranks.Start | None, limit: int | None
) -> DataFrame:
    """The graph's users with their ranks in the `walked` one, as a checkpoint.

    With a `limit` on the edges of one task, they are ranked on Spark.
    """
    assert graph.users is not None and walked.numbered is not None
    users, highest = graph.users.withColumn("previous_community", F.lit(0).cast("long")), 0
    if start is not None:
        users = frames.join(graph.users, start.users, "uid", "left").fillna(0, "previous_community")
        highest = start.highest
    if limit is not None:
        edges, partitions = walked.edges.select("src", "dst"), trace.partitions
        return ranks.on_spark(
            users, edges, walked.numbered, limit, partitions, trace.workspace, highest
        )
    ranked = ranks.in_three_tasks(users, walked.numbered, highest)
    ranked = frames.hash_join(users, ranked, "user", trace.partitions)
    return trace.workspace.checkpoint(ranked, "ranks")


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


def _figures(users: DataFrame, highest: int) -> tuple[dict[str, int], CommunityNumbers]:
    """The table's totals, and how its communities were numbered."""
    by_community = users.groupBy("community").agg(
        F.expr("count(*) as users"),
        F.expr("count_if(caused > 0) as spreaders"),
        F.expr("count_if(previous_community > 0) as returned"),
        F.expr("count_if(previous_community not in (0, community)) as moved"),
    )
    count, communities, spreaders, *numbering = by_community.selectExpr(
        "sum(users)",
        "count(*)",
        "sum(spreaders)",
        f"greatest(max(community), {highest})",
        f"count_if(community > {highest})",
        "sum(returned)",
        "sum(moved)",
    ).collect()[0]
    totals = {"users": count, "communities": communities, "spreaders": spreaders}
    return totals, CommunityNumbers(*numbering)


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
