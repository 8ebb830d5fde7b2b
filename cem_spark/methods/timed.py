"""The timed model: delays, popularity and the posts that a user passed over."""

from collections import Counter
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import RDD

from cem_spark.arrays import Array, numbers
from cem_spark.errors import SolverError
from cem_spark.evaluation import parents
from cem_spark.methods import cem
from cem_spark.methods.job import Fit, Job, Outcome, conclude, outcome_of
from cem_spark.progress import event
from cem_spark.settings import Settings
from cem_spark.spark import parts
from cem_spark.timed import beliefs, model
from cem_spark.timed.beliefs import BIN_EDGES, UNIT, Sums
from cem_spark.timed.completion import complete
from cem_spark.timed.model import Census, Model
from cem_spark.trace.links import Links
from cem_spark.trace.shard import Reposts, Shard, View

MAX_PREDECESSORS = 1000
# The parameters are few, so a sample of the followers with about this much work settles them.
SAMPLE_WORK, FEWEST_SAMPLED = 30e6, 1000
TOLERANCE = 0.01
LISTED_FROM = 0.05  # the lowest q in pairs/, apart from each repost's best candidates


def fit(job: Job) -> Fit:
    settings, trace = job.settings, job.trace
    view = View(latest=settings.max_predecessors or MAX_PREDECESSORS)
    with job.clock.stage("em"):
        shards = parts.keep(job.shards(view))
        census = trace.parts.map(Census.of).reduce(add)
        sample = max(
            SAMPLE_WORK / trace.survey(view).counts["work"], FEWEST_SAMPLED / census.reposters
        )
        sampled = parts.keep(shards.map(partial(_sampled, sample)))
        fitted, history = _learn(job, sampled, census)
    outcomes = shards.map(partial(finish, fitted, census, settings))
    result, counts = conclude(job, outcomes, cem.EDGES)
    parts.release([shards, sampled])

    result.pairs = parts.to_frame(trace.spark, outcomes.map(lambda own: own.pairs), cem.PAIRS)
    result.parents = parents.as_trees(trace, outcomes.map(lambda own: own.parents))
    seconds = (BIN_EDGES // 10**9).tolist()
    capped = trace.survey(view).counts["ordered_pairs"] < trace.survey().counts["ordered_pairs"]
    result.summary |= {
        "active_pairs": counts["candidates"],
        "approximation": {"max_predecessors": view.latest} if capped else None,
        "outside": counts["outside"] / UNIT / census.reposts,
        "delays": [
            {"from_seconds": low, "to_seconds": high, "share": share}
            for low, high, share in zip(seconds, seconds[1:], fitted.delays, strict=False)
        ],
        "iterations": len(history),
        "converged": history[-1]["converged"],
        "history": [{k: v for k, v in step.items() if k != "model"} for step in history],
    }
    return result


def _learn(job: Job, shards: RDD[Shard], census: Census) -> tuple[Model, list[dict[str, Any]]]:
    _, history = job.resume() or (None, [])
    current = Model(**history[-1]["model"]) if history else model.start(census)
    while len(history) < job.settings.max_iterations and not (history and history[-1]["converged"]):
        sums, followers = shards.map(partial(expect, current, census)).reduce(_added)
        last, current = current, model.updated(census, sums, followers)
        reposts = UNIT * sum(count * number for count, number in followers.items())
        step = {
            "pass": len(history) + 1,
            "edges_per_repost": int(sums.used[0]) / reposts,
            "outside": int(sums.outside_ages.sum()) / reposts,
        }
        moved = [
            abs(step[k] - history[-1][k]) if history else 1 for k in ("edges_per_repost", "outside")
        ]
        step["change"] = max(
            *moved, float(np.abs(np.subtract(current.delays, last.delays)).sum() / 2)
        )
        step["converged"] = step["change"] < TOLERANCE
        event(
            "pass",
            "pass {pass}: outside={outside:.3f} change={change:.3g}".format_map(step),
            **step,
        )
        history.append({**step, "model": vars(current)})
        job.checkpoint(None, history)
    return current, history


def _spans(shard: Shard) -> Array:
    """Each follower's reposts. Equally busy followers come together, and share their priors."""
    spans = np.column_stack([shard.bounds[:-1], shard.bounds[1:]])
    return spans[np.argsort(spans[:, 1] - spans[:, 0], kind="stable")]


def _sampled(share: float, shard: Shard) -> Shard:
    """Just what the passes read, for the followers whose hash falls in `share`."""
    drawn = numbers(shard.users["key"])[shard.reposts.follower] / 2**63 <= share
    reposts = Reposts(*(column[drawn] for column in shard.reposts))
    return replace(
        shard, users=shard.users.select(["reach", "reposts", "exposure"]), reposts=reposts
    )


def expect(current: Model, census: Census, shard: Shard) -> tuple[Sums, Counter[int]]:
    spans = _spans(shard)
    terms = current.terms(census, shard)
    sums = beliefs.expect(shard.member, shard.member_t, shard.reposts, spans, terms)
    return sums, Counter((spans[:, 1] - spans[:, 0]).tolist())


def _added(a: tuple[Sums, Counter[int]], b: tuple[Sums, Counter[int]]) -> tuple[Sums, Counter[int]]:
    return Sums(*map(add, a[0], b[0])), a[1] + b[1]


def finish(fitted: Model, census: Census, settings: Settings, shard: Shard) -> Outcome:
    floor = 0.0 if settings.all_pairs else min(LISTED_FROM, settings.cut)
    found, linked, p_outside, candidates = beliefs.decide(
        shard.member,
        shard.member_t,
        shard.reposts,
        _spans(shard),
        fitted.terms(census, shard),
        floor,
    )
    (src, dst, m), q = found[:, :3].T.astype(np.int64), found[:, 4].copy()
    links, p = Links(*linked[:, :3].T.astype(np.int64)), linked[:, 3]
    pairs = pa.table([shard.names(src), shard.names(dst), m, found[:, 3] / m, q], schema=cem.PAIRS)

    likely, added = q > settings.cut, np.zeros(len(q), bool)
    if settings.repair:
        try:
            added = complete(shard, links, likely, src, dst, -np.log(np.maximum(q, 1e-300)))
        except SolverError as error:
            return Outcome(pairs, (m[:0], m[:0]), Counter(failed=1), error=error)
    result = outcome_of(shard, pairs, links, likely, added)
    result.counts.update(
        candidates=candidates, outside=int((p_outside * UNIT).astype(np.int64).sum())
    )
    in_graph = (likely | added)[links.edge]
    result.parents = parents.choose(
        shard, Links(*(c[in_graph] for c in links)), p[in_graph], p_outside
    )
    return result
