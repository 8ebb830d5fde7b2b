"""How accurate the graph is on the other users, by cross-validation over the known ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cem_spark.arrays import Array
from cem_spark.methods.known.cross_validation import HeldOut
from cem_spark.methods.known.examples import Examples
from cem_spark.methods.known.intervals import CONFIDENCE, ratio_with_interval
from cem_spark.methods.known.population import Population
from cem_spark.methods.timed.completion import complete
from cem_spark.shards.links import Links

THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Others:
    """The users whose lists are not known."""

    reposters: int
    reposts: int
    are_alike: bool  # as far as the trace shows, the known users are a fair sample of them


@dataclass(frozen=True)
class Thresholds:
    threshold: float  # the best for all follows
    threshold_on_active_pairs: float  # the best for those that are active pairs


@dataclass(frozen=True)
class Accuracy:
    precision: float
    precision_interval: list[float]
    recall_all: float  # of all that the reposters follow among the trace's users
    recall_all_interval: list[float]
    f1_all: float
    f1_all_interval: list[float]
    recall: float  # of those follows that are active pairs
    recall_interval: list[float]
    f1: float
    f1_interval: list[float]


@dataclass(frozen=True)
class AtThreshold:
    threshold: float
    edges: int
    precision: float
    recall_all: float
    f1_all: float
    recall: float
    f1: float


@dataclass(frozen=True)
class Estimate(Population, Thresholds, Accuracy):
    active_share: float  # of the follows
    active_share_interval: list[float]
    without_repair: Accuracy
    by_threshold: list[AtThreshold]
    confidence: float
    users: int  # whom it was cross-validated on
    holds_for_others: bool  # else those users are not typical


def repair(reposts: int, links: Links, q: Array, cut: float, src: Array) -> Array:
    """Which pairs to add. One costs what it takes from F1, and a little so that few are added."""
    return complete(reposts, links, q > cut, src, np.maximum(cut - q, 0) + 0.01)


def estimate(
    examples: Examples,
    pairs: HeldOut,
    cuts: Thresholds,
    repairing: bool,
    others: Others,
    population: Population,
) -> Estimate:
    q, cut = pairs.q, cuts.threshold
    edge = q > cut
    if repairing:
        edge = edge | repair(examples.reposts, examples.links, q, cut, np.arange(len(q)))
    reached = [threshold for threshold in THRESHOLDS if (q > threshold).any()]
    share, interval = ratio_with_interval(examples.active, examples.listed, others.reposters)
    return Estimate(
        **vars(_accuracy(examples, pairs, edge, others)),
        **vars(cuts),
        **vars(population),
        active_share=share,
        active_share_interval=interval,
        without_repair=_accuracy(examples, pairs, q > cut, others),
        by_threshold=[_at_threshold(examples, pairs, threshold, others) for threshold in reached],
        confidence=CONFIDENCE,
        users=len(examples.users),
        holds_for_others=others.are_alike,
    )


def _at_threshold(examples: Examples, pairs: HeldOut, cut: float, others: Others) -> AtThreshold:
    edge = pairs.q > cut
    found = _accuracy(examples, pairs, edge, others)
    # Active pairs grow with a user's reposts, and the others do not.
    edges = (edge & pairs.is_active).sum() * others.reposts / examples.reposts
    edges += (edge & ~pairs.is_active).sum() * others.reposters / len(examples.users)
    figures = found.precision, found.recall_all, found.f1_all, found.recall, found.f1
    return AtThreshold(cut, round(float(edges)), *figures)


def _accuracy(examples: Examples, pairs: HeldOut, edge: Array, others: Others) -> Accuracy:
    is_right = edge & pairs.follows
    taken, right, found = (
        pairs.by_user(own, len(examples.users))
        for own in (edge, is_right, is_right & pairs.is_active)
    )
    active_part = found.sum() / right.sum() if right.any() else 1.0
    ratios = {
        "precision": (right, taken),
        "recall_all": (right, examples.listed),
        "f1_all": (2 * right, taken + examples.listed),
        "recall": (found, examples.active),
        # The harmonic mean of `precision` and `recall`, as a ratio of sums.
        "f1": (2 * found, taken * active_part + examples.active),
    }
    figures: dict[str, Any] = {}
    for name, terms in ratios.items():
        figures[name], figures[f"{name}_interval"] = ratio_with_interval(*terms, others.reposters)
    return Accuracy(**figures)
