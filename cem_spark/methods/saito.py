"""Saito et al. (2008): EM for the independent cascade model.

A step is each distinct time of an episode, the author's being the first. User i gets one chance
to activate j, at the step after its own, and succeeds with probability k_ij. The likelihood
splits by follower, so each one's EM runs to its own end inside its shard.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, latest, numbers, run_starts
from cem_spark.compiling import kernel
from cem_spark.methods.baseline import SCORED, as_fit, scored
from cem_spark.methods.fit import Fit
from cem_spark.settings import Settings
from cem_spark.spark.job import Job
from cem_spark.trace.prepared import THIN, Prepared
from cem_spark.trace.shard import Reposts, Shard, View

VIEW = View(whole=True, timed=True)
# One update is far cheaper than a pass of the other methods, and many more are needed.
UPDATES_PER_ITERATION = 100


def fit(trace: Prepared, job: Job) -> Fit:
    trace.check_work(THIN, job.settings)
    prefixes = trace.by_bucket(VIEW, job.settings.partitions)
    found, counts = as_fit(trace, job, prefixes.apply(partial(edges, job.settings), SCORED))
    updates = max(int(name.split()[1]) for name in counts if name.startswith("updates "))
    iterations = -(-updates // UPDATES_PER_ITERATION)
    found.summary |= {"iterations": iterations, "converged": not counts["unconverged"]}
    return found


def edges(settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    is_author = np.zeros(len(shard.member), bool)
    is_author[shard.reposts.author] = True
    step_start = latest(run_starts(latest(is_author), is_author, shard.member_t))
    cap = settings.max_iterations * UPDATES_PER_ITERATION
    src, dst, k, updates = _fit(
        shard.member, step_start, shard.reposts, shard.bounds, numbers(shard.users["activity"]),
        settings.epsilon, cap, settings.cut,
    )  # fmt: skip
    counts = {f"updates {min(updates, cap)}": 1, "unconverged": int(updates > cap)}
    return scored(shard, src, dst, k, **counts)


@kernel
def _converge(
    bounds: Array, entries: Array, chances: Array, epsilon: float, cap: int
) -> tuple[Array, int]:
    """k for one follower. Row r lists the users one step before its r-th appearance."""
    k = np.full(len(chances), 0.5)
    for update in range(1, cap + 1):
        credit = np.zeros(len(k))
        for r in range(len(bounds) - 1):
            missed = 1.0
            for c in entries[bounds[r] : bounds[r + 1]]:
                missed *= 1 - k[c]
            for c in entries[bounds[r] : bounds[r + 1]]:
                credit[c] += k[c] / (1 - missed)
        change = 0.0
        for c in range(len(k)):
            new = min(credit[c] / chances[c], 1.0)
            change += (new - k[c]) ** 2
            k[c] = new
        if change < (epsilon / 10) ** 2:
            return k, update
    return k, cap + 1


@kernel
def _fit(
    member: Array, step_start: Array, reposts: Reposts, followers: Array, activity: Array,
    epsilon: float, cap: int, threshold: float,
) -> tuple[Array, Array, Array, int]:  # fmt: skip
    src, dst, score = [0][:0], [0][:0], [0.0][:0]
    slot = np.full(len(activity), -1, np.int64)
    most = 0
    for f in range(len(followers) - 1):
        first, last = followers[f], followers[f + 1]
        bounds, entries, sources = [0], [0][:0], list(member[:0])
        for r in range(first, last):
            if reposts.before[r] > 0:
                for user in member[step_start[reposts.high[r] - 1] : reposts.high[r]]:
                    if slot[user] < 0:
                        slot[user] = len(sources)
                        sources.append(user)
                    entries.append(slot[user])
                bounds.append(len(entries))
        # i had a chance in each of its episodes, unless j was there already or at the same step.
        chances = activity[np.array(sources)]
        for r in range(first, last if last - first > 1 else first):
            for user in member[reposts.high[r] : reposts.end[r]]:
                if slot[user] >= 0:
                    chances[slot[user]] -= 1
        k, updates = _converge(np.array(bounds), np.array(entries), chances, epsilon, cap)
        most = max(most, updates)
        for c, source in enumerate(sources):
            slot[source] = -1
            if k[c] > threshold:
                src.append(source)
                dst.append(reposts.follower[first])
                score.append(k[c])
    return np.array(src), np.array(dst), np.array(score), most
