"""The known users' pairs as models score them that saw none of their follower's answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cem_spark.arrays import Array
from cem_spark.errors import InputError
from cem_spark.methods.known import intervals
from cem_spark.methods.known.examples import FEWEST_ANSWERS, Answers, Examples
from cem_spark.methods.known.model import PairModel

FOLDS = 5
LOWEST_THRESHOLD = 0.02
LEAST_GAIN = 0.005  # in F1, for which it is worth scoring everyone's suggested pairs


@dataclass(frozen=True)
class HeldOut:
    """By pair: the candidates of the timed model, and then any suggested ones."""

    q: Array
    follows: Array
    follower: Array
    is_active: Array

    @staticmethod
    def of(candidates: Answers, q: Array) -> "HeldOut":
        return HeldOut(q, candidates.follows, candidates.follower, np.ones(len(q), bool))

    def with_suggested(self, suggested: Answers, q: Array) -> "HeldOut":
        more = replace(HeldOut.of(suggested, q), is_active=suggested.features["active"] > 0)
        return HeldOut(*map(np.append, vars(self).values(), vars(more).values()))

    def by_user(self, chosen: Array, users: int) -> Array:
        return np.bincount(self.follower[chosen], minlength=users)

    def f1_terms(self, edge: Array, true: Array) -> tuple[Array, Array]:
        """By user, the top and the bottom of F1. Each user has `true` edges."""
        right, taken = (self.by_user(own, len(true)) for own in (edge & self.follows, edge))
        return 2 * right, taken + true

    def best_threshold(self, true: Array) -> float:
        """An edge raises F1 once its probability passes F1 / 2.

        That fixed point is steadier than the best cut of a small sample.
        """
        cut = 0.25
        for _ in range(10):
            top, bottom = self.f1_terms(self.q > cut, true)
            cut = max(float(top.sum() / bottom.sum()) / 2, LOWEST_THRESHOLD)
        return round(cut, 3)


def best_penalty(answers: Answers, inverse_penalties: Sequence[float]) -> tuple[float, Array]:
    """The one whose held-out scores are likeliest, and those scores."""
    if not _fills_every_fold(answers):
        raise InputError("Nearly all known edges belong to a few users. Fetch more lists.")
    scores = {inverse: held_out_scores(answers, inverse) for inverse in inverse_penalties}

    def log_likelihood(inverse: float) -> float:
        chance = np.where(answers.follows, scores[inverse], 1 - scores[inverse])
        return float(np.log(np.maximum(chance, 1e-12)).sum())

    best = max(scores, key=log_likelihood)
    return best, scores[best]


def held_out_scores(answers: Answers, inverse_penalty: float) -> Array:
    q, fold = np.empty(len(answers.follows)), answers.follower % FOLDS
    for held in (fold == k for k in range(FOLDS)):
        rest = {name: x[~held] for name, x in answers.features.items()}
        model = PairModel.learn(rest, answers.follows[~held], inverse_penalty)
        q[held] = model.probability((name, x[held]) for name, x in answers.features.items())
    return q


def with_any_gain(
    held_out: HeldOut, examples: Examples, inverse_penalty: float, threshold: float | None
) -> HeldOut | None:
    """The pairs with the suggested ones, if those raise F1 by more than its standard error."""
    suggested, true = examples.suggested, examples.listed
    fewest = min(suggested.follows.sum(), (~suggested.follows).sum())
    if fewest < FEWEST_ANSWERS or not _fills_every_fold(suggested):
        return None
    both = held_out.with_suggested(suggested, held_out_scores(suggested, inverse_penalty))
    before, after = (
        own.f1_terms(own.q > (own.best_threshold(true) if threshold is None else threshold), true)
        for own in (held_out, both)
    )
    gain = after[0].sum() / after[1].sum() - before[0].sum() / before[1].sum()
    variance = intervals.jackknife(intervals.without_each(*after) - intervals.without_each(*before))
    return both if gain > max(variance**0.5, LEAST_GAIN) else None


def _fills_every_fold(answers: Answers) -> bool:
    fold = answers.follower % FOLDS
    return all(len(np.unique(answers.follows[fold != k])) == 2 for k in range(FOLDS))
