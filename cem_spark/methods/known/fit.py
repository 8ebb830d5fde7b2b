"""The timed model with some known follow lists, which teach it what a follow looks like."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyspark.sql import functions as F

from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, edges_by_number
from cem_spark.methods.known import estimate
from cem_spark.methods.known.cross_validation import HeldOut, best_penalty, with_any_gain
from cem_spark.methods.known.examples import EXAMPLES, Candidates, Examples, examples_of
from cem_spark.methods.known.lists import Known, ListCounts
from cem_spark.methods.known.model import INVERSE_PENALTIES, PairModel
from cem_spark.methods.known.population import population
from cem_spark.methods.known.scoring import OUTPUT, Counters, Scorer, score_shard
from cem_spark.methods.known.suggestions import Suggester
from cem_spark.methods.known.voters import MEETINGS, Voters, meetings_in
from cem_spark.methods.timed import fit as timed
from cem_spark.methods.timed.learning import content_for, learn
from cem_spark.shards import planner
from cem_spark.shards.candidates import WHOLE_EPISODES
from cem_spark.shards.sharding import Prefixes
from cem_spark.spark import counters, frames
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
    added_edges: int  # inferred ones that are no active pair


@dataclass(frozen=True)
class Details(timed.Details):
    estimate: estimate.Estimate
    known: KnownFigures
    model: PairModel
    list_model: PairModel | None  # unless the suggested pairs gave no gain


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

        # The known users' pairs, with their answers, teach the two models.
        suggester = _suggester(trace, prefixes, known)
        kernel = partial(examples_of, candidates, suggester, known.lists)
        answered = frames.to_table(prefixes.apply(kernel, EXAMPLES), EXAMPLES)
        examples = Examples.of(answered, known.learners)
        model, list_model, held_out, cuts = _learned(examples, trace.has_counts, settings.threshold)

    # They score everyone else's pairs, and the known users get their own lists.
    cut, core_cut = cuts.threshold, cuts.threshold_on_active_pairs
    scorer = Scorer(candidates, known.lists, model, suggester, list_model, cut, core_cut, settings)
    lists = prefixes.with_shard(known.numbered)
    output = prefixes.apply(partial(score_shard, scorer), OUTPUT, known=lists)
    result, output, found = timed.as_fit(trace, context, learned, output, "known")

    with context.phases.enter("known"):
        counted = counters.summed(Counters, found["known"])
        others = estimate.Others(
            reposters=trace.counts.reposters - known.counts.reposters,
            reposts=trace.counts.reposts - counted.reposts,
            are_alike=known.is_typical,
        )
        true_graph = population(known.lists, examples.users, trace.counts.reposters)
        accuracy = estimate.estimate(examples, held_out, cuts, settings.repairs, others, true_graph)
    figures = _figures(known, counted)
    details = Details(
        **vars(result.details), estimate=accuracy, known=figures, model=model, list_model=list_model
    )
    return replace(
        result,
        details=details,
        numbered_core=edges_by_number(output.where("pairs.core"), F.col("q")),
        threshold=cut,
        warnings=known.warnings,
    )


def _suggester(trace: Prepared, prefixes: Prefixes, known: Known) -> Suggester:
    met = prefixes.apply(partial(meetings_in, known.lists.users), MEETINGS)
    voters = Voters.of(known.lists, frames.to_table(met, MEETINGS), trace.counts.users)
    return Suggester.of(voters, known.totals, len(known.learners), trace.counts.reposters)


def _learned(
    examples: Examples, has_counts: bool, threshold: float | None
) -> tuple[PairModel, PairModel | None, HeldOut, estimate.Thresholds]:
    """The pair model, the list model if it helps, their held-out scores, and the thresholds."""
    candidates, suggested, usual = examples.candidates, examples.suggested, INVERSE_PENALTIES[0]
    inverse_penalty, q = best_penalty(candidates, INVERSE_PENALTIES if has_counts else [usual])
    model = PairModel.learn(candidates.features, candidates.follows, inverse_penalty)
    active = HeldOut.of(candidates, q)
    both = with_any_gain(active, examples, usual, threshold)
    list_model = PairModel.learn(suggested.features, suggested.follows, usual) if both else None
    held_out = both or active
    best = held_out.best_threshold(examples.listed), active.best_threshold(examples.active)
    cuts = best if threshold is None else (threshold, threshold)
    return model, list_model, held_out, estimate.Thresholds(*cuts)


def _figures(known: Known, counted: Counters) -> KnownFigures:
    return KnownFigures(
        **vars(known.counts),
        reposts=counted.reposts,
        unexplained_reposts=counted.unexplained,
        outside=counted.unexplained / counted.reposts,
        others_unexplained_reposts=counted.others_unexplained,
        denied_parents=counted.denied_parents,
        added_edges=counted.inactive,
    )
