"""Newman (2018): each pair is measured max E times, and E_ij of those find an edge.

E_ij counts j's reposts of i's originals. This is Constrained-EM's posterior with M = max E and
sigma = E / max E for every ordered pair of users, so the same updates serve.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from cem_spark.em import updates
from cem_spark.em.histogram import CLASSES, InSpark
from cem_spark.em.posterior import Parameters, inside
from cem_spark.methods.baseline import SCORED, as_fit, counted_pairs, scored
from cem_spark.methods.fit import Fit
from cem_spark.progress import event
from cem_spark.spark.job import Job
from cem_spark.trace.prefixes import Prefixes
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

PAIRS_BY_E = pa.schema([("e", pa.int64()), ("pairs", pa.int64())])


def fit(trace: Prepared, job: Job) -> Fit:
    settings, users = job.settings, trace.counts["users"]
    with job.clock.stage("em"):
        # A thin view holds every predecessor that has written a post.
        prefixes = trace.by_bucket(View(thin=True), settings.partitions).kept()
        pairs_by_e = _pairs_by_e(prefixes)
        trials, seen, pairs = max(pairs_by_e), sum(pairs_by_e.values()), users * (users - 1)
        pairs_by_e[0] = pairs - seen
        rows = [f"({trials}, {e / trials}d, {e / trials}d, {n}L)" for e, n in pairs_by_e.items()]
        in_spark = InSpark(trace.spark.sql(f"values {', '.join(rows)}").toDF(*CLASSES.names))

        # Start as if the pairs that were seen were the edges.
        alpha = inside(sum(e * n for e, n in pairs_by_e.items()) / (trials * seen))
        rho = inside(seen / pairs)
        parameters = Parameters(alpha, inside(alpha * rho / 100), rho)
        iterations, change = 0, np.inf
        while iterations < settings.max_iterations and change >= settings.epsilon:
            old = parameters
            parameters, counted = updates.settle(in_spark, old, settings.epsilon / 100)
            change = updates.change_in_q(counted, old, parameters, moved=False)
            iterations += 1
            event("pass", f"pass {iterations}: change in Q={change:.3g}", **vars(parameters))
    edges = partial(_edges, parameters, trials, settings.cut)
    found, _ = as_fit(trace, job, prefixes.apply(edges, SCORED))
    found.edges = found.edges.withColumn("score", parameters.q(trials, F.col("score") / trials))
    converged = bool(change < settings.epsilon)
    found.summary |= {**vars(parameters), "iterations": iterations, "converged": converged}
    return found


def _pairs_by_e(prefixes: Prefixes) -> dict[int, int]:
    """One entry per distinct count: at most the square root of twice the reposts."""

    def tally(shard: Shard) -> list[pa.Table]:
        e = counted_pairs(shard, shard.member[shard.reposts.author])[2]
        return [pa.table(list(np.unique(e, return_counts=True)), schema=PAIRS_BY_E)]

    return dict(prefixes.apply(tally, PAIRS_BY_E).groupBy("e").sum("pairs").collect())


def _edges(parameters: Parameters, trials: int, cut: float, shard: Shard) -> Iterator[pa.Table]:
    src, dst, e = counted_pairs(shard, shard.member[shard.reposts.author])
    likely = parameters.q(trials, e / trials) > cut
    return scored(shard, src[likely], dst[likely], e[likely])
