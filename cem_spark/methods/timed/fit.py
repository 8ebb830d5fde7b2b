"""The timed model: delays, popularity and the posts that a user passed over."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import (
    USE,
    Fit,
    compute,
    edges_by_number,
    edges_of,
    named_pairs,
    output_schema,
    tagged_output,
    use_columns,
    use_of,
)
from cem_spark.methods.timed.audiences import Audiences
from cem_spark.methods.timed.beliefs import BIN_EDGES, UNIT
from cem_spark.methods.timed.completion import complete
from cem_spark.methods.timed.corrections import corrected, presumed_share
from cem_spark.methods.timed.learning import FittedModel, Learned, Pass, content_for, learn
from cem_spark.methods.timed.scoring import score_pairs
from cem_spark.methods.timed.votes import vote_weights, with_record
from cem_spark.parents import choices, trees
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters, unions
from cem_spark.trace.prepared import Prepared

LISTED_FROM = 0.05  # the lowest q in pairs/, apart from each repost's best candidates
SCORES = [("m", pa.int64()), ("sigma", pa.float64()), ("q", pa.float64()), *USE]


@dataclass(frozen=True)
class Counters:
    candidates: int
    outside: int  # reposts from outside the graph, in multiples of 1 / UNIT

    @staticmethod
    def of(candidates: int, p_outside: Array) -> "Counters":
        return Counters(candidates, int((p_outside * UNIT).astype(np.int64).sum()))


OUTPUT = output_schema(SCORES, parents=choices.CHOICES.schema, timed=counters.schema_of(Counters))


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


def fit(trace: Prepared, context: FitContext) -> Fit:
    learned = learn(trace, context, content_for(trace))
    prefixes = learned.sample
    if not learned.sample_is_everyone:
        prefixes = planner.by_work(
            trace, learned.candidate_filter, context.settings, content_for(trace)
        )
    kernel = partial(finish, learned.fitted, context.settings)
    result, _, _ = as_fit(trace, context, learned, prefixes.apply(kernel, OUTPUT))
    return result


def finish(fitted: FittedModel, settings: Settings, shard: Shard) -> Iterator[pa.Table]:
    shard = shard.with_recorded_parents_only()
    found = score_pairs(shard, fitted.terms(shard), lowest_listed(settings, settings.cut))
    direct = min(fitted.model.direct, 1.0)
    found = with_record(shard, corrected(shard, found, direct, fitted.audiences))
    use = use_of(shard, found.links, len(found.q))
    likely, added = (found.q > settings.cut) | use["recorded"], np.zeros(len(found.q), bool)
    if settings.repairs:
        cost = -np.log(np.maximum(found.q, 1e-300))
        added = complete(shard.repost_count, found.links, likely, found.src, cost)
    pairs = {**found.columns(), **use, "edge": likely | added, "repaired": added}
    yield from tagged_output(OUTPUT, shard, pairs, found.links)
    presumed = presumed_share(direct) * (1 - vote_weights(shard))
    yield from unions.tagged_rows(
        OUTPUT,
        parents=choices.choose_within(
            shard, found.links, found.p, pairs["edge"], found.p_outside, presumed
        ),
        timed=counters.as_table(Counters.of(found.candidates, found.p_outside)),
    )


def lowest_listed(settings: Settings, cut: float) -> float:
    return 0.0 if settings.all_pairs else min(LISTED_FROM, cut)


def as_fit(
    trace: Prepared, context: FitContext, learned: Learned, output: DataFrame, *tags: str
) -> tuple[Fit, DataFrame, dict[str, list[Row]]]:
    """The fit, its output once that is computed, and the few rows of its further `tags`."""
    output, figures, found = compute(trace, context, output, "timed", *tags)
    counted = counters.summed(Counters, found["timed"])
    bins = pairwise((BIN_EDGES // 10**9).tolist())
    delays = [
        Delay(*span, share) for span, share in zip(bins, learned.fitted.model.delays, strict=True)
    ]
    capped = (
        planner.cost_estimate(trace, learned.candidate_filter).ordered_pairs
        < trace.counts.ordered_pairs
    )
    pairs = named_pairs(trace, context, output)
    scored = ["src", "dst", "m", "sigma", "q"]
    given, core = ([name] if name in pairs.columns else [] for name in ("known", "core"))
    result = Fit(
        edges=edges_of(pairs).select(*scored, "repaired", *given, *use_columns(), *core),
        pairs=pairs.select(*scored, *given),
        numbered=edges_by_number(output, F.col("q")),
        trees=trees.of_choices(trace, unions.select_tag(output, "parents")),
        figures=figures,
        iterations=len(learned.history),
        converged=learned.history[-1].converged,
        details=Details(
            active_pairs=counted.candidates,
            outside=counted.outside / UNIT / trace.counts.reposts,
            delays=delays,
            history=learned.history,
            audiences=learned.fitted.audiences,
        ),
        max_predecessors=learned.candidate_filter.latest if capped else None,
    )
    return result, output, found
