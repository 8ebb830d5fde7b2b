"""Newman (2018): each pair is measured max E times, and E_ij of those find an edge.

E_ij counts j's reposts of i's originals. This is Constrained-EM's posterior with M = max E and
sigma = E / max E for every ordered pair of users, so the same updates serve.
"""

from collections import Counter
from functools import partial
from operator import add

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array
from cem_spark.em import updates
from cem_spark.em.histogram import CLASSES, OnDriver
from cem_spark.em.posterior import Parameters, inside
from cem_spark.methods.baseline import SCORED, counted_pairs, outcome
from cem_spark.methods.job import Fit, Job, Outcome, conclude
from cem_spark.progress import event
from cem_spark.spark import parts
from cem_spark.trace.shard import Shard, View


def fit(job: Job) -> Fit:
    settings, users = job.settings, job.trace.survey().counts["users"]
    with job.clock.stage("em"):
        shards = parts.keep(job.shards(View(thin=True)))
        # One entry per distinct count: at most the square root of twice the reposts.
        pairs_by_e = shards.map(lambda shard: Counter(_reposted(shard)[2].tolist())).reduce(add)
        trials, seen, pairs = max(pairs_by_e), sum(pairs_by_e.values()), users * (users - 1)
        pairs_by_e[0] = pairs - seen
        rows = [(trials, e / trials, e / trials, n) for e, n in pairs_by_e.items()]
        counted = OnDriver([pa.table(list(zip(*rows, strict=True)), schema=CLASSES)])

        # Start as if the pairs that were seen were the edges.
        alpha = inside(sum(e * n for e, n in pairs_by_e.items()) / (trials * seen))
        rho = inside(seen / pairs)
        parameters = Parameters(alpha, inside(alpha * rho / 100), rho)
        iterations, change = 0, np.inf
        while iterations < settings.max_iterations and change >= settings.epsilon:
            old, parameters = (
                parameters,
                updates.settle(counted, parameters, settings.epsilon / 100),
            )
            change = updates.change_in_q(counted, old, parameters, moved=False)
            iterations += 1
            event("pass", f"pass {iterations}: change in Q={change:.3g}", **vars(parameters))
    outcomes = shards.map(partial(_edges, parameters, trials, settings.cut))
    result, _ = conclude(job, outcomes, SCORED)
    shards.unpersist()
    converged = bool(change < settings.epsilon)
    result.summary |= {**vars(parameters), "iterations": iterations, "converged": converged}
    return result


def _reposted(shard: Shard) -> tuple[Array, Array, Array]:
    return counted_pairs(shard, shard.member[shard.reposts.author])


def _edges(parameters: Parameters, trials: int, threshold: float, shard: Shard) -> Outcome:
    src, dst, count = _reposted(shard)
    q = parameters.q(trials, count / trials)
    return outcome(shard, src[q > threshold], dst[q > threshold], q[q > threshold])
