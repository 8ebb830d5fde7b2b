"""The timed model: delays, popularity and the posts that a user passed over."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from cem_spark.methods.fit import Fit, conclude, edges_of, outcome, outcome_schema
from cem_spark.settings import Settings
from cem_spark.spark import frames
from cem_spark.spark.adapter import release
from cem_spark.spark.job import Job
from cem_spark.timed import beliefs
from cem_spark.timed.beliefs import BIN_EDGES, UNIT
from cem_spark.timed.completion import complete
from cem_spark.timed.learning import learn
from cem_spark.timed.model import Census, Model
from cem_spark.trace import parents
from cem_spark.trace.links import Links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

MAX_PREDECESSORS = 1000
# The parameters are few, so a sample of the followers with about this much work settles them.
SAMPLE_WORK, FEWEST_SAMPLED = 30e6, 1000
LISTED_FROM = 0.05  # the lowest q in pairs/, apart from each repost's best candidates
OUTCOME = outcome_schema(("m", pa.int64()), ("sigma", pa.float64()), ("q", pa.float64()))


def fit(trace: Prepared, job: Job) -> Fit:
    settings = job.settings
    view = View(latest=settings.max_predecessors or MAX_PREDECESSORS, timed=True)
    with job.clock.stage("em"):
        census = Census.of(trace)
        share = max(SAMPLE_WORK / trace.survey(view).work, FEWEST_SAMPLED / census.reposters)
        sampled = trace.by_work(replace(view, share=share), settings).kept()
        fitted, history = learn(job, sampled, census)
    prefixes = sampled if share >= 1 else trace.by_work(view, settings)
    outcomes = prefixes.apply(partial(finish, fitted, census, settings), OUTCOME)
    outcomes, summary, counts = conclude(trace, job, outcomes)
    release(sampled.frame)

    seconds = (BIN_EDGES // 10**9).tolist()
    capped = trace.survey(view).ordered_pairs < trace.survey().ordered_pairs
    summary |= {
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
    pairs = frames.output(outcomes, "pairs")
    trees = parents.as_trees(trace, frames.output(outcomes, "parents"))
    return Fit(edges_of(pairs), summary, pairs.drop("edge", "repaired"), trees)


def finish(fitted: Model, census: Census, settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    floor = 0.0 if settings.all_pairs else min(LISTED_FROM, settings.cut)
    spans, terms = beliefs.spans_of(shard), fitted.terms(census, shard)
    found = beliefs.decide(shard.member, shard.member_t, shard.reposts, spans, terms, floor)
    pairs = {name: found.pairs[name].copy() for name in ("src", "dst", "m", "q")}
    links, q = Links(*(found.links[name].copy() for name in Links._fields)), pairs["q"]

    likely, added = q > settings.cut, np.zeros(len(q), bool)
    if settings.repair:
        cost = -np.log(np.maximum(q, 1e-300))
        added = complete(shard, links, likely, pairs["src"], pairs["dst"], cost)
    pairs |= {"sigma": found.pairs["p"] / pairs["m"], "edge": likely | added, "repaired": added}
    outside = int((found.p_outside * UNIT).astype(np.int64).sum())
    yield from outcome(OUTCOME, shard, pairs, links, candidates=found.candidates, outside=outside)
    in_graph = pairs["edge"][links.edge]
    chosen = Links(*(column[in_graph] for column in links))
    choices = parents.choose(shard, chosen, found.links["p"][in_graph], found.p_outside)
    yield from frames.as_several(OUTCOME, parents=choices)
