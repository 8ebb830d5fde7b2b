"""The timed model: delays, popularity and the posts that a user passed over."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.methods.fit import Fit, conclude, edges_of, outcome, outcome_schema
from cem_spark.settings import Settings
from cem_spark.spark import frames
from cem_spark.spark.adapter import release
from cem_spark.spark.checkpoints import History
from cem_spark.spark.job import Job
from cem_spark.timed.beliefs import BIN_EDGES, UNIT
from cem_spark.timed.completion import complete
from cem_spark.timed.learning import learn
from cem_spark.timed.model import Census, Model
from cem_spark.timed.scoring import Scored, score_pairs, with_authors_favoured
from cem_spark.trace import parents
from cem_spark.trace.prefixes import Prefixes
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

MAX_PREDECESSORS = 1000
# The parameters are few, so a sample of the followers with about this much work settles them.
SAMPLE_WORK, FEWEST_SAMPLED = 30e6, 1000
LISTED_FROM = 0.05  # the lowest q in pairs/, apart from each repost's best candidates
SCORES = [("m", pa.int64()), ("sigma", pa.float64()), ("q", pa.float64())]
OUTCOME = outcome_schema(*SCORES)


def fit(trace: Prepared, job: Job) -> Fit:
    settings = job.settings
    with job.clock.stage("em"):
        fitted, census, history, sampled = learned(trace, job)
    prefixes = (
        sampled if _share(trace, settings) >= 1 else trace.by_work(view_of(settings), settings)
    )
    outcomes = prefixes.apply(partial(finish, fitted, census, settings), OUTCOME)
    result = as_fit(trace, settings, fitted, history, *conclude(trace, job, outcomes))
    release(sampled.frame)
    return result


def view_of(settings: Settings) -> View:
    return View(latest=settings.max_predecessors or MAX_PREDECESSORS, timed=True)


def _share(trace: Prepared, settings: Settings) -> float:
    work = trace.survey(view_of(settings)).work
    return max(SAMPLE_WORK / work, FEWEST_SAMPLED / trace.counts["reposters"])


def learned(trace: Prepared, job: Job) -> tuple[Model, Census, History, Prefixes]:
    """The last is the cached sample that the model was learned from."""
    view = replace(view_of(job.settings), share=_share(trace, job.settings))
    census, sampled = Census.of(trace), trace.by_work(view, job.settings).kept()
    fitted, history = learn(job, sampled, census)
    return fitted, census, history, sampled


def as_fit(
    trace: Prepared, settings: Settings, fitted: Model, history: History, outcomes: DataFrame,
    summary: dict[str, Any], counts: Counter[str],
) -> Fit:  # fmt: skip
    view, seconds = view_of(settings), (BIN_EDGES // 10**9).tolist()
    capped = trace.survey(view).ordered_pairs < trace.survey().ordered_pairs
    summary |= {
        "active_pairs": counts["candidates"],
        "approximation": {"max_predecessors": view.latest} if capped else None,
        "outside": counts["outside"] / UNIT / trace.counts["reposts"],
        "delays": [
            {"from_seconds": low, "to_seconds": high, "share": share}
            for low, high, share in zip(seconds, seconds[1:], fitted.delays, strict=False)
        ],
        "iterations": len(history),
        "converged": history[-1]["converged"],
        "history": [{k: v for k, v in step.items() if k != "model"} for step in history],
    }
    pairs = frames.output(outcomes, "pairs")
    trees = parents.as_trees(trace, frames.output(outcomes, "parents"))
    return Fit(edges_of(pairs), summary, pairs.drop("edge", "repaired"), trees)


def counts_of(pairs: Scored) -> dict[str, int]:
    outside = int((pairs.p_outside * UNIT).astype(np.int64).sum())
    return {"candidates": pairs.candidates, "outside": outside}


def finish(fitted: Model, census: Census, settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    floor = 0.0 if settings.all_pairs else min(LISTED_FROM, settings.cut)
    found = score_pairs(shard, fitted.terms(census, shard), floor)
    found = replace(found, q=with_authors_favoured(shard, found, fitted.direct))
    likely, added = found.q > settings.cut, np.zeros(len(found.q), bool)
    if settings.repair:
        cost = -np.log(np.maximum(found.q, 1e-300))
        added = complete(shard.reposts.follower, found.links, likely, found.src, found.dst, cost)
    pairs = {**found.columns(), "edge": likely | added, "repaired": added}
    yield from outcome(OUTCOME, shard, pairs, found.links, **counts_of(found))
    choices = parents.choose_within(shard, found.links, found.p, pairs["edge"], found.p_outside)
    yield from frames.as_several(OUTCOME, parents=choices)
