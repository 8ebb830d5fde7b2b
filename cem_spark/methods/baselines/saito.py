"""Saito et al. (2008): EM for the independent cascade model.

A step is each distinct time of an episode, the author's being the first. User i gets one chance
to activate j, at the step after its own, and succeeds with probability k_ij. The likelihood
splits by follower, so each one's EM runs to its own end inside its shard.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, latest, run_starts
from cem_spark.compiling import kernel
from cem_spark.methods.baselines.scoring import SCORE, as_edges, scored_edges
from cem_spark.methods.cem.shortcuts import NOT_DOMINATED
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, compute, output_schema
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.shards.candidates import WHOLE_EPISODES, Reposts
from cem_spark.shards.prefixes import Content
from cem_spark.shards.shard import Shard
from cem_spark.spark import unions
from cem_spark.trace.prepared import Prepared

# One update is far cheaper than a pass of the other methods, and many more are needed.
UPDATES_PER_ITERATION = 100
# The most updates that a follower of the shard took: over the cap if one did not converge.
EFFORT = pa.schema([("updates", pa.int64())])
CONTENT = Content(times=True, totals=("activity",))
OUTPUT = output_schema(SCORE, effort=EFFORT)


def fit(trace: Prepared, context: FitContext) -> Fit:
    settings = context.settings
    planner.check_work(trace, NOT_DOMINATED, settings)
    prefixes = planner.by_bucket(trace, WHOLE_EPISODES, settings.partitions, CONTENT)
    output = prefixes.apply(partial(edges, settings), OUTPUT)
    output, figures, found = compute(trace, context, output, "effort")
    updates = max(row["updates"] for row in found["effort"])
    iterations = math.ceil(updates / UPDATES_PER_ITERATION)
    return Fit(
        edges=scored_edges(trace, context, output),
        figures=figures,
        iterations=min(iterations, settings.max_iterations),
        converged=iterations <= settings.max_iterations,
    )


def edges(settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    is_author = np.zeros(len(shard.member), bool)
    is_author[shard.reposts.author] = True
    episode = latest(is_author)
    src, dst, k, updates = _fit(
        member=shard.member,
        step_start=latest(run_starts(episode, is_author, shard.member_t)),
        reposts=shard.reposts,
        followers=shard.bounds,
        activity=shard.totals["activity"],
        epsilon=settings.epsilon,
        cap=settings.max_iterations * UPDATES_PER_ITERATION,
        threshold=settings.cut,
    )
    yield from as_edges(shard, src, dst, k, OUTPUT)
    yield from unions.tagged_rows(OUTPUT, effort=pa.table({"updates": [updates]}))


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
    member: Array,
    step_start: Array,
    reposts: Reposts,
    followers: Array,
    activity: Array,
    epsilon: float,
    cap: int,
    threshold: float,
) -> tuple[Array, Array, Array, int]:
    src, dst, score = [], [], []
    slot = np.full(len(activity), -1, np.int64)
    most = 0
    for f in range(len(followers) - 1):
        first, last = followers[f], followers[f + 1]
        bounds, entries = [0], []
        sources: list[int] = []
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
        for r in range(first, last):
            if last - first == 1:  # then no source can also come later, and episodes can be huge
                break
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
