"""The timed model with some known follow lists, which teach it what a follow looks like."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cem_spark.methods.fit import Fit
from cem_spark.methods.job import Job
from cem_spark.methods.known import estimate
from cem_spark.methods.known.examples import EXAMPLES, Candidates, Examples, examples_of
from cem_spark.methods.known.lists import Known, ListCounts
from cem_spark.methods.known.model import INVERSE_PENALTIES, PairModel
from cem_spark.methods.known.scoring import OUTCOME, Scorer, Tally, score_shard
from cem_spark.methods.timed import fit as timed
from cem_spark.methods.timed.learning import learn
from cem_spark.spark import frames, tallies, unions
from cem_spark.trace.prefixes import TIMED_PREFIXES
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.views import WHOLE_EPISODES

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


def fit(trace: Prepared, job: Job, known: Known) -> Fit:
    settings = job.settings
    learned = learn(trace, job)
    trace.store.release(learned.sample.frame)
    with job.clock.stage("known"):
        has_record = settings.recorded and trace.recorded is not None
        per_repost = np.clip(CANDIDATES // trace.counts.reposts, FEWEST_PER_REPOST, MOST_PER_REPOST)
        candidates = Candidates(
            learned.fitted, learned.view.latest or 0, int(per_repost), has_record
        )
        shards = trace.shard_count(learned.view, settings)
        prefixes = trace.by_bucket(
            replace(WHOLE_EPISODES, record=job.record), shards, TIMED_PREFIXES
        ).cached(trace.store)

        # The known users' candidates, with their answers, teach the pair model.
        answered = prefixes.apply(partial(examples_of, candidates, known.lists), EXAMPLES)
        examples = Examples.of(frames.to_table(answered, EXAMPLES))
        choices = INVERSE_PENALTIES if trace.has_counts else INVERSE_PENALTIES[:1]
        inverse_penalty, held_out = estimate.best_penalty(examples, choices)
        model = PairModel.learn(examples.features, examples.follows, inverse_penalty)
        cut = settings.threshold
        if cut is None:
            cut = estimate.best_threshold(examples, held_out)

    # It scores everyone else's candidates, and the known users get their own lists.
    scorer = Scorer(candidates, known.lists, model, cut, settings)
    lists = prefixes.with_shard(known.edges.unionByName(known.users, allowMissingColumns=True))
    outcomes = prefixes.apply(partial(score_shard, scorer), OUTCOME, known=lists)
    result, outcomes = timed.as_fit(trace, job, learned, outcomes)
    trace.store.release(prefixes.frame)

    with job.clock.stage("known"):
        tally = tallies.total(Tally, unions.select_tag(outcomes, "known"))
        others = estimate.Others(
            reposters=trace.counts.reposters - known.counts.reposters,
            reposts=trace.counts.reposts - tally.reposts,
        )
        accuracy = estimate.estimate(examples, held_out, cut, settings.repair, others)
    return replace(
        result,
        details=Details(
            **vars(result.details), estimate=accuracy, known=_figures(known, tally), model=model
        ),
        threshold=cut,
        warnings=known.warnings,
    )


def _figures(known: Known, tally: Tally) -> KnownFigures:
    return KnownFigures(
        **vars(known.counts),
        reposts=tally.reposts,
        unexplained_reposts=tally.unexplained,
        outside=tally.unexplained / tally.reposts,
        others_unexplained_reposts=tally.others_unexplained,
        denied_parents=tally.denied_parents,
    )
