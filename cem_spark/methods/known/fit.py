"""The timed model with some known follow lists, which teach it what a follow looks like."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit
from cem_spark.methods.known import estimate
from cem_spark.methods.known.examples import EXAMPLES, Candidates, Examples, examples_of
from cem_spark.methods.known.lists import Known, ListCounts
from cem_spark.methods.known.model import INVERSE_PENALTIES, PairModel
from cem_spark.methods.known.scoring import OUTPUT, Counters, Scorer, score_shard
from cem_spark.methods.timed import fit as timed
from cem_spark.methods.timed.learning import content_for, learn
from cem_spark.shards import planner
from cem_spark.shards.candidates import WHOLE_EPISODES
from cem_spark.spark import counters, frames, unions
from cem_spark.trace.prepared import Prepared

# Candidates for each repost: as many as give about this many pairs in all, within these bounds.
CANDIDATES, FEWEST_PER_REPOST, MOST_PER_REPOST = 1_500_000, 2, 12


@dataclass(frozen=True)
class KnownFigures(ListCounts):
    reposts: int  # of the known users
    unexplained_reposts: int
    outside: float  # the share of those
    others_unexplained_reposts: int
    denied_parents: int  # recorded ones that a known list lacks


@dataclass(frozen=True)
class Details(timed.Details):
    estimate: estimate.Estimate
    known: KnownFigures
    model: PairModel


def fit(trace: Prepared, context: FitContext, known: Known) -> Fit:
    settings = context.settings
    content = content_for(trace, with_lists=True)
    learned = learn(trace, context, content)
    with context.phases.enter("known"):
        has_record = settings.recorded and trace.recorded is not None
        per_repost = np.clip(CANDIDATES // trace.counts.reposts, FEWEST_PER_REPOST, MOST_PER_REPOST)
        candidates = Candidates(
            learned.fitted, learned.candidate_filter.latest or 0, int(per_repost), has_record
        )
        shards = planner.shard_count(trace, learned.candidate_filter, settings)
        prefixes = planner.by_bucket(
            trace, replace(WHOLE_EPISODES, record=context.record), shards, content
        ).kept_in(context.workspace)

        # The known users' candidates, with their answers, teach the pair model.
        answered = prefixes.apply(partial(examples_of, candidates, known.lists), EXAMPLES)
        examples = Examples.of(frames.to_table(answered, EXAMPLES), known.learners)
        choices = INVERSE_PENALTIES if trace.has_counts else INVERSE_PENALTIES[:1]
        inverse_penalty, held_out = estimate.best_penalty(examples, choices)
        model = PairModel.learn(examples.features, examples.follows, inverse_penalty)
        cut = settings.threshold
        if cut is None:
            cut = estimate.best_threshold(examples, held_out)

    # It scores everyone else's candidates, and the known users get their own lists.
    scorer = Scorer(candidates, known.lists, model, cut, settings)
    lists = prefixes.with_shard(known.numbered)
    output = prefixes.apply(partial(score_shard, scorer), OUTPUT, known=lists)
    result, output = timed.as_fit(trace, context, learned, output)

    with context.phases.enter("known"):
        counted = counters.total(Counters, unions.select_tag(output, "known"))
        others = estimate.Others(
            reposters=trace.counts.reposters - known.counts.reposters,
            reposts=trace.counts.reposts - counted.reposts,
            are_alike=known.is_typical,
        )
        accuracy = estimate.estimate(examples, held_out, cut, settings.repairs, others)
    return replace(
        result,
        details=Details(
            **vars(result.details), estimate=accuracy, known=_figures(known, counted), model=model
        ),
        threshold=cut,
        warnings=known.warnings,
    )


def _figures(known: Known, counted: Counters) -> KnownFigures:
    return KnownFigures(
        **vars(known.counts),
        reposts=counted.reposts,
        unexplained_reposts=counted.unexplained,
        outside=counted.unexplained / counted.reposts,
        others_unexplained_reposts=counted.others_unexplained,
        denied_parents=counted.denied_parents,
    )
