"""Star: an edge from the author to every reposter, scored by how often it occurs."""

from cem_spark.methods.baseline import NOT_ITERATIVE, SCORED, counted_pairs, outcome
from cem_spark.methods.job import Fit, Job, Outcome, conclude
from cem_spark.trace.shard import Shard, View


def fit(job: Job) -> Fit:
    result, _ = conclude(job, job.shards(View(latest=0)).map(edges), SCORED)
    result.summary |= NOT_ITERATIVE
    return result


def edges(shard: Shard) -> Outcome:
    src, dst, count = counted_pairs(shard, shard.member[shard.reposts.author])
    return outcome(shard, src, dst, count.astype(float))
