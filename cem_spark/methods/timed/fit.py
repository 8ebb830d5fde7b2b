"""The timed model: delays, popularity and the posts that a user passed over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array
from cem_spark.methods.fit import (
    USE,
    Fit,
    compute,
    edges_of,
    outcome,
    outcome_schema,
    use_columns,
    use_of,
)
from cem_spark.methods.job import Job
from cem_spark.methods.timed.audiences import Audiences
from cem_spark.methods.timed.beliefs import BIN_EDGES, UNIT
from cem_spark.methods.timed.completion import complete
from cem_spark.methods.timed.learning import FittedModel, Learned, Pass, learn
from cem_spark.methods.timed.recorded import with_record
from cem_spark.methods.timed.scoring import score_pairs, with_authors_favoured
from cem_spark.settings import Settings
from cem_spark.spark import tallies, unions
from cem_spark.trace import parents
from cem_spark.trace.prefixes import TIMED_PREFIXES
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

LISTED_FROM = 0.05  # the lowest q in pairs/, apart from each repost's best candidates
SCORES = [("m", pa.int64()), ("sigma", pa.float64()), ("q", pa.float64()), *USE]


@dataclass(frozen=True)
class Tally:
    candidates: int
    outside: int  # reposts from outside the graph, in multiples of 1 / UNIT

    @staticmethod
    def of(candidates: int, p_outside: Array) -> "Tally":
        return Tally(candidates, int((p_outside * UNIT).astype(np.int64).sum()))


OUTCOME = outcome_schema(SCORES, parents=parents.CHOICES, timed=tallies.schema_of(Tally))


@dataclass(frozen=True)
class Delay:
    from_seconds: int
    to_seconds: int
    share: float


@dataclass(frozen=True)
class Details:
    active_pairs: int
    outside: float
    delays: list[Delay]
    history: list[Pass]
    audiences: Audiences | None


def fit(trace: Prepared, job: Job) -> Fit:
    learned = learn(trace, job)
    prefixes = learned.sample
    if not learned.sample_is_everyone:
        prefixes = trace.by_work(learned.view, job.settings, TIMED_PREFIXES)
    kernel = partial(finish, learned.fitted, job.settings)
    result, _ = as_fit(trace, job, learned, prefixes.apply(kernel, OUTCOME))
    trace.store.release(learned.sample.frame)
    return result


def finish(fitted: FittedModel, settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    shard = shard.with_recorded_parents_only()
    found = score_pairs(shard, fitted.terms(shard), lowest_listed(settings, settings.cut))
    q = with_authors_favoured(shard, found, fitted.model.direct)
    if fitted.audiences is not None:
        q = fitted.audiences.with_following(shard, found.dst, q)
    found = with_record(shard, replace(found, q=q))
    use = use_of(shard, found.links, len(found.q))
    likely, added = (found.q > settings.cut) | use["recorded"], np.zeros(len(found.q), bool)
    if settings.repair:
        cost = -np.log(np.maximum(found.q, 1e-300))
        added = complete(shard.reposts.follower, found.links, likely, found.src, found.dst, cost)
    pairs = {**found.columns(), **use, "edge": likely | added, "repaired": added}
    yield from outcome(OUTCOME, shard, pairs, found.links)
    yield from unions.tagged_rows(
        OUTCOME,
        parents=parents.choose_within(shard, found.links, found.p, pairs["edge"], found.p_outside),
        timed=tallies.as_table(Tally.of(found.candidates, found.p_outside)),
    )


def lowest_listed(settings: Settings, cut: float) -> float:
    return 0.0 if settings.all_pairs else min(LISTED_FROM, cut)


def as_fit(
    trace: Prepared, job: Job, learned: Learned, outcomes: DataFrame
) -> tuple[Fit, DataFrame]:
    """The fit, and its outcomes once they are cached."""
    outcomes, figures = compute(trace, job, outcomes)
    tally = tallies.total(Tally, unions.select_tag(outcomes, "timed"))
    bins = pairwise((BIN_EDGES // 10**9).tolist())
    delays = [
        Delay(*span, share) for span, share in zip(bins, learned.fitted.model.delays, strict=True)
    ]
    capped = trace.survey(learned.view).ordered_pairs < trace.counts.ordered_pairs
    pairs = unions.select_tag(outcomes, "pairs")
    scored = ["src", "dst", "m", "sigma", "q"]
    given = ["known"] if "known" in pairs.columns else []
    result = Fit(
        edges=edges_of(pairs).select(*scored, "repaired", *given, *use_columns()),
        pairs=pairs.select(*scored, *given),
        parents=parents.as_trees(trace, unions.select_tag(outcomes, "parents")),
        figures=figures,
        iterations=len(learned.history),
        converged=learned.history[-1].converged,
        details=Details(
            active_pairs=tally.candidates,
            outside=tally.outside / UNIT / trace.counts.reposts,
            delays=delays,
            history=learned.history,
            audiences=learned.fitted.audiences,
        ),
        max_predecessors=learned.view.latest if capped else None,
    )
    return result, outcomes
