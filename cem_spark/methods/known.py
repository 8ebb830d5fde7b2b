"""The timed model with some known follow lists, which teach it what a follow looks like."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from threading import Thread

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, positions
from cem_spark.known import estimate
from cem_spark.known.examples import EXAMPLES, Candidates, Examples, examples_of
from cem_spark.known.features import Lists, features
from cem_spark.known.lists import Known
from cem_spark.known.model import PairModel
from cem_spark.methods import timed
from cem_spark.methods.fit import Fit, conclude, outcome, outcome_schema
from cem_spark.settings import Settings
from cem_spark.spark import frames
from cem_spark.spark.adapter import release
from cem_spark.spark.job import Job
from cem_spark.timed.scoring import Scored
from cem_spark.trace import parents
from cem_spark.trace.links import explained, find_links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

# Candidates for each repost: as many as give about this many pairs in all, within these bounds.
CANDIDATES, PER_REPOST = 1_500_000, (2, 12)
OUTCOME = outcome_schema(*timed.SCORES, ("known", pa.bool_()))


@dataclass(frozen=True)
class Scorer:
    """All that a shard needs, none of which grows with the trace."""

    candidates: Candidates
    lists: Lists
    model: PairModel
    cut: float
    settings: Settings


def fit(trace: Prepared, job: Job, known: Known) -> Fit:
    settings, reposts, view = job.settings, trace.counts["reposts"], timed.view_of(job.settings)
    # Seconds of importing, while the driver waits for Spark.
    Thread(target=import_module, args=["sklearn.linear_model"]).start()
    with job.clock.stage("em"):
        fitted, census, history, sampled = timed.learned(trace, job)
        release(sampled.frame)
    with job.clock.stage("known"):
        per_repost = int(np.clip(CANDIDATES // reposts, *PER_REPOST))
        candidates = Candidates(fitted, census, view.latest or 0, per_repost)
        count = trace.shard_count(view, settings)
        prefixes = trace.by_bucket(View(whole=True, timed=True), count).kept()
        gathered = prefixes.apply(partial(examples_of, candidates, known.lists), EXAMPLES)
        examples = Examples.of(frames.to_table(gathered, EXAMPLES))
        q = estimate.held_out_scores(examples)
        cut = estimate.best_threshold(examples, q) if settings.threshold is None else settings.cut
        model = PairModel.learn(examples.features, examples.follows)

    scorer = Scorer(candidates, known.lists, model, cut, settings)
    given = prefixes.with_shard(known.edges.unionByName(known.users, allowMissingColumns=True))
    outcomes = prefixes.apply(partial(finish, scorer), OUTCOME, known=given)
    outcomes, summary, counts = conclude(trace, job, outcomes)
    release(prefixes.frame)
    with job.clock.stage("known"):
        others = trace.counts["reposters"] - known.counts["reposters"]
        sizes = others, reposts - counts["known_reposts"]
        summary["estimate"] = estimate.estimate(examples, q, cut, settings.repair, *sizes)
    summary["known"] = {
        **known.counts,
        "reposts": counts["known_reposts"],
        "unexplained_reposts": counts["known_unexplained"],
        "outside": counts["known_unexplained"] / counts["known_reposts"],
        "others_unexplained_reposts": counts["others_unexplained"],
    }
    summary |= {"model": vars(model), "threshold": cut}
    result = timed.as_fit(trace, settings, fitted, history, outcomes, summary, counts)
    result.edges = result.edges.select(*result.edges.drop("known").columns, "known")
    result.warnings += known.warnings + examples.warnings
    return result


def finish(scorer: Scorer, whole: Shard, known: pa.Table) -> Iterator[pa.Table]:
    """`known` has the known users of this shard, with their edges or a null src."""
    src, dst = (
        positions(known[end], whole.users["uid"]).astype(np.int64) for end in ("src", "dst")
    )
    is_known = np.isin(np.arange(whole.users.num_rows), dst)
    shard, guessed = scorer.candidates.of(whole, ~is_known)
    follower, cut = shard.reposts.follower, scorer.cut

    guessed = _rescored(
        guessed, scorer.model.probability(features(whole, shard, guessed, scorer.lists))
    )
    added = np.zeros(len(guessed.q), bool)
    if scorer.settings.repair:
        theirs = ~is_known[follower]
        own = guessed.links._replace(repost=(np.cumsum(theirs) - 1)[guessed.links.repost])
        added = estimate.repair(follower[theirs], own, guessed.q, cut, guessed.src, guessed.dst)
    listed = added | (
        guessed.q >= (0 if scorer.settings.all_pairs else min(timed.LISTED_FROM, cut))
    )

    met = (src >= 0) & (dst >= 0)
    true = _as_known(shard, src[met], dst[met])
    both, sure = guessed.followed_by(true), np.ones(len(true.q), bool)
    pairs = {
        **both.columns(),
        "known": np.append(np.zeros(len(added), bool), sure),
        "edge": np.append(added | (guessed.q > cut), sure),
        "repaired": np.append(added, ~sure),
    }
    missed = ~explained(shard, both.links.repost[pairs["edge"][both.links.edge]])
    p_outside = np.where(is_known[follower], missed, guessed.p_outside)
    apart = known.filter(pc.and_(known["src"].is_valid(), pa.array(~met)))  # they never meet
    counts = {
        **timed.counts_of(replace(guessed, p_outside=p_outside)),
        "known_reposts": int(is_known[follower].sum()),
        "known_unexplained": int(missed[is_known[follower]].sum()),
        "others_unexplained": int(missed[~is_known[follower]].sum()),
        "edges": len(apart),
    }
    yield from outcome(OUTCOME, shard, pairs, both.links, np.append(listed, sure), **counts)
    flags = {"m": 0, "sigma": 0.0, "q": 1.0, "known": True, "edge": True, "repaired": False}
    for name, value in flags.items():
        apart = apart.append_column(name, pa.array(np.full(len(apart), value)))
    choices = parents.choose_within(shard, both.links, both.p, pairs["edge"], p_outside)
    yield from frames.as_several(OUTCOME, pairs=apart, parents=choices)


def _rescored(pairs: Scored, q: Array) -> Scored:
    """With the pair model's q, and each repost's chances shifted to the pairs that gained."""
    repost = pairs.links.repost
    weight = pairs.p * (q / np.maximum(pairs.q, 1e-12))[pairs.links.edge]
    before, after = (np.bincount(repost, values)[repost] for values in (pairs.p, weight))
    return replace(pairs, q=q, p=weight * before / np.maximum(after, 1e-300))


def _as_known(shard: Shard, src: Array, dst: Array) -> Scored:
    """The followees who precede a repost share it equally."""
    links = find_links(shard, src, dst)
    p, m = 1 / np.bincount(links.repost)[links.repost], np.bincount(links.edge, minlength=len(src))
    return Scored(src, dst, m, np.ones(len(src)), links, p, np.empty(0), 0)
