"""Chain: an edge to each reposter from the latest strictly earlier participant.

Among tied participants that is the one whose id sorts last, so row order does not matter.
"""

import numpy as np

from cem_spark.methods.baseline import NOT_ITERATIVE, PLAIN, counted_pairs, outcome
from cem_spark.methods.job import Fit, Job, Outcome, conclude
from cem_spark.trace.shard import Shard, View


def fit(job: Job) -> Fit:
    result, _ = conclude(job, job.shards(View(latest=1)).map(edges), PLAIN)
    result.summary |= NOT_ITERATIVE
    return result


def edges(shard: Shard) -> Outcome:
    reposts = shard.reposts
    place = np.where(reposts.high > reposts.low, reposts.high - 1, reposts.author)
    src, dst, _ = counted_pairs(shard, shard.member[place])
    return outcome(shard, src, dst)
