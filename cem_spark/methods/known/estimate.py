"""How accurate the graph is on the other users, by cross-validation over the known ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cem_spark.arrays import Array
from cem_spark.errors import InputError
from cem_spark.methods.known.examples import Examples
from cem_spark.methods.known.model import PairModel
from cem_spark.methods.timed.completion import complete
from cem_spark.shards.links import Links

FOLDS = 5
CONFIDENCE, Z = 0.9, 1.645
THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
LOWEST_THRESHOLD = 0.02


@dataclass(frozen=True)
class Others:
    """The users whose lists are not known."""

    reposters: int
    reposts: int
    are_alike: bool  # as far as the trace shows, the known users are a fair sample of them


@dataclass(frozen=True)
class Accuracy:
    precision: float
    precision_interval: list[float]
    recall: float
    recall_interval: list[float]
    f1: float
    f1_interval: list[float]


@dataclass(frozen=True)
class AtThreshold:
    threshold: float
    edges: int
    precision: float
    recall: float
    f1: float


@dataclass(frozen=True)
class Estimate(Accuracy):
    without_repair: Accuracy
    by_threshold: list[AtThreshold]
    threshold: float
    confidence: float
    users: int  # whom it was cross-validated on
    holds_for_others: bool  # else those users are not typical


def best_penalty(examples: Examples, inverse_penalties: Sequence[float]) -> tuple[float, Array]:
    """The one whose held-out scores are likeliest, and those scores."""
    scores = {inverse: held_out_scores(examples, inverse) for inverse in inverse_penalties}

    def log_likelihood(inverse: float) -> float:
        chance = np.where(examples.follows, scores[inverse], 1 - scores[inverse])
        return float(np.log(np.maximum(chance, 1e-12)).sum())

    best = max(scores, key=log_likelihood)
    return best, scores[best]


def held_out_scores(examples: Examples, inverse_penalty: float) -> Array:
    """Each pair's probability, from a model that saw none of its follower's answers."""
    q, fold = np.empty(len(examples.follows)), examples.follower % FOLDS
    for held in (fold == k for k in range(FOLDS)):
        if len(np.unique(examples.follows[~held])) < 2:
            raise InputError("Nearly all known edges belong to a few users. Fetch more lists.")
        rest = {name: x[~held] for name, x in examples.features.items()}
        model = PairModel.learn(rest, examples.follows[~held], inverse_penalty)
        q[held] = model.probability((name, x[held]) for name, x in examples.features.items())
    return q


def best_threshold(examples: Examples, q: Array) -> float:
    """An edge raises F1 once its probability passes F1 / 2.

    That fixed point is steadier than the best cut of a small sample.
    """
    cut = 0.25
    for _ in range(10):
        f1 = 2 * examples.follows[q > cut].sum() / ((q > cut).sum() + examples.active.sum())
        cut = max(float(f1) / 2, LOWEST_THRESHOLD)
    return round(cut, 3)


def repair(reposts: int, links: Links, q: Array, cut: float, src: Array) -> Array:
    """Which pairs to add. One costs what it takes from F1, and a little so that few are added."""
    return complete(reposts, links, q > cut, src, np.maximum(cut - q, 0) + 0.01)


def estimate(examples: Examples, q: Array, cut: float, repairing: bool, others: Others) -> Estimate:
    edge = q > cut
    if repairing:
        order = np.arange(len(q))
        edge = edge | repair(len(examples.reposter), examples.links, q, cut, order)
    reached = [threshold for threshold in THRESHOLDS if (q > threshold).any()]
    return Estimate(
        **vars(_accuracy(examples, edge, others)),
        without_repair=_accuracy(examples, q > cut, others),
        by_threshold=[_at_threshold(examples, q, threshold, others) for threshold in reached],
        threshold=cut,
        confidence=CONFIDENCE,
        users=len(examples.active),
        holds_for_others=others.are_alike,
    )


def _at_threshold(examples: Examples, q: Array, threshold: float, others: Others) -> AtThreshold:
    found = _accuracy(examples, q > threshold, others)
    edges = round(int((q > threshold).sum()) * others.reposts / len(examples.reposter))
    return AtThreshold(threshold, edges, found.precision, found.recall, found.f1)


def _accuracy(examples: Examples, edge: Array, others: Others) -> Accuracy:
    users, active = len(examples.active), examples.active
    taken = np.bincount(examples.follower[edge], minlength=users)
    right = np.bincount(examples.follower[edge & examples.follows], minlength=users)
    precision, precision_interval = ratio_with_interval(right, taken, others.reposters)
    recall, recall_interval = ratio_with_interval(right, active, others.reposters)
    f1, f1_interval = ratio_with_interval(2 * right, taken + active, others.reposters)
    return Accuracy(precision, precision_interval, recall, recall_interval, f1, f1_interval)


def ratio_with_interval(top: Array, bottom: Array, others: int) -> tuple[float, list[float]]:
    """The ratio of two sums over sampled users, and where it lies for `others` further ones.

    A user's edges are right or wrong together, so Wilson's interval gets the number of
    independent trials that would vary as much as these users do.
    """
    count, total = len(top), int(bottom.sum())
    if not total:
        return 0.0, [0.0, 1.0]
    share = float(top.sum() / total)
    # Leaving each user out in turn allows for a few who hold most of the edges.
    without = (top.sum() - top) / np.maximum(total - bottom, 1)
    variance = (count - 1) * float(without.var())
    # At a share of 0 or 1 nothing varies, and each user who has any edge is one trial.
    varies = 0 < share < 1 and variance > 0
    trials = share * (1 - share) / variance if varies else np.count_nonzero(bottom)
    trials = min(trials, total) / (1 + count / max(others, 1))  # the others vary too
    spread = Z * math.sqrt(share * (1 - share) / trials + (Z / trials / 2) ** 2)
    middle, shrink = share + Z**2 / trials / 2, 1 + Z**2 / trials
    return share, [max((middle - spread) / shrink, 0.0), min((middle + spread) / shrink, 1.0)]
