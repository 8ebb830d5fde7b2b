"""From a prepared trace to the shards that a method's kernels run on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.errors import InputError
from cem_spark.settings import Settings
from cem_spark.shards import plan, work
from cem_spark.shards.candidates import TO_EVALUATE, CandidateFilter, Record
from cem_spark.shards.prefixes import BUCKETS, Content
from cem_spark.shards.sharding import Prefixes
from cem_spark.spark import frames
from cem_spark.trace import episodes as numbered_episodes
from cem_spark.trace.episodes import ALWAYS_LISTED, UNKNOWN
from cem_spark.trace.partitioning import useful_cores
from cem_spark.trace.prepared import Prepared

Made = TypeVar("Made")
BARE = Content()
HEAVIEST = 3  # episodes and users that a refusal names


def _once(made: dict[Any, Any], key: Any, make: Callable[[], Made]) -> Made:
    if key not in made:
        made[key] = make()
    return made[key]


def episodes(trace: Prepared, totals: tuple[str, ...] = ()) -> DataFrame:
    """The episodes with numbered users, and with these totals of each. With any, also a hash."""
    of_user = tuple(dict.fromkeys([*ALWAYS_LISTED, *totals, *["hash"] * bool(totals)]))

    for listed, frame in trace.planned.items():  # any that lists more will do
        if set(of_user) < set(listed):
            return frame.drop(*set(listed) - set(of_user))

    def make() -> DataFrame:
        kept, users = trace.kept, trace.numbered_users.ranked
        if trace.recorded and not trace.recorded.includes_authors:  # authors could never win a vote
            kept = kept.withColumn("voted", F.expr("transform(voted, row -> -1L)"))
        if trace.profile_table is not None and "followers" in totals:
            users = frames.join(users, trace.profile_table, "uid", "left")
            users = users.fillna(UNKNOWN, ["followers", "following"])
        schema = numbered_episodes.schema_of(of_user, recorded=trace.recorded is not None)
        numbering = trace.numbered_users.numbering
        frame = numbered_episodes.with_numbers(kept, users, numbering, schema, trace.partitions)
        return trace.workspace.cache(frame)

    return _once(trace.planned, of_user, make)


def cost_estimate(
    trace: Prepared, candidate_filter: CandidateFilter, content: Content = BARE
) -> work.CostEstimate:
    """The work of all followers. `content` only says which episodes will be needed anyway."""
    everyone = replace(candidate_filter, share=1.0, record=Record.NOTED)
    return _once(
        trace.estimates, everyone, lambda: work.estimate(episodes(trace, content.totals), everyone)
    )


def cores(trace: Prepared) -> int:
    return useful_cores(trace.capacity, trace.counts.usable)


def work_limit(trace: Prepared, settings: Settings) -> float:
    return settings.max_work or plan.work_limit(trace.capacity, trace.counts.usable)


def check_work(trace: Prepared, candidate_filter: CandidateFilter, settings: Settings) -> None:
    """Refuse a trace that would take too long, and name what makes it so."""
    estimate, limit = cost_estimate(trace, candidate_filter), work_limit(trace, settings)
    total = estimate.work if candidate_filter.record is Record.ENFORCED else estimate.work_by_clocks
    if total <= limit:
        return

    def heaviest(key: work.Key, names: DataFrame) -> str:
        sums = work.work_by(episodes(trace), replace(candidate_filter, share=1.0), key)
        worst = frames.join(sums, names, "key").sort(F.desc("work"), F.desc("name")).take(HEAVIEST)
        return ", ".join(f"{row['name']!r} ({row['work'] / total:.1%})" for row in worst)

    posts = heaviest(
        lambda reposts, user: reposts.episode, trace.kept.selectExpr("row key", "episode name")
    )
    users = heaviest(lambda reposts, user: user, trace.users.selectExpr("user key", "uid name"))
    raise InputError(
        f"This trace has {total:,} candidate pairs to visit, over the limit of {limit:,.0f}. "
        f"The heaviest episodes are {posts}; the heaviest users are {users}. Leave those out, "
        "raise --max-work, or approximate with --max-predecessors 100, which still explains every "
        "repost."
    )


def shard_count(trace: Prepared, candidate_filter: CandidateFilter, settings: Settings) -> int:
    pairs, reposts = cost_estimate(trace, candidate_filter).work, trace.counts.reposts
    useful = useful_cores(trace.capacity, trace.counts.usable, pairs)
    sampled = reposts * min(candidate_filter.share, 1)
    return settings.partitions or plan.shard_count(useful, sampled, pairs * settings.all_pairs)


def by_work(
    trace: Prepared, candidate_filter: CandidateFilter, settings: Settings, content: Content = BARE
) -> Prefixes:
    """Shards of equal load, for a kernel that visits every candidate pair."""
    load = cost_estimate(trace, candidate_filter, content).load
    check_work(trace, candidate_filter, settings)
    shard_of = plan.assign(load, shard_count(trace, candidate_filter, settings))
    return _prefixes(trace, candidate_filter, content, shard_of)


def by_bucket(
    trace: Prepared,
    candidate_filter: CandidateFilter,
    count: int | None = None,
    content: Content = BARE,
) -> Prefixes:
    """Shards of equally many followers, for a kernel whose work follows the reposts."""
    count = count or plan.shard_count(cores(trace), trace.counts.reposts)
    return _prefixes(trace, candidate_filter, content, np.arange(BUCKETS) % count)


def to_evaluate(trace: Prepared) -> Prefixes:
    """Prefixes with every predecessor, on which any graph can be checked."""
    return by_bucket(trace, TO_EVALUATE)


def _prefixes(
    trace: Prepared, candidate_filter: CandidateFilter, content: Content, shard_of: Array
) -> Prefixes:
    recorded = trace.recorded is not None and candidate_filter.record is not Record.IGNORED
    given, content = episodes(trace, content.totals), replace(content, recorded=recorded)
    return Prefixes.of(given, candidate_filter, content, shard_of, trace.counts.users)
