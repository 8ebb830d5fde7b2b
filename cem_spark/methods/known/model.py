"""The pair model: a logistic regression, kept as plain numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cem_spark.arrays import Array
from cem_spark.methods.known.features import RECORDED, Features

# Counts make many other features redundant, so with them cross-validation picks among all three.
INVERSE_PENALTIES = (0.1, 0.03, 0.01)
# These are penalised less, so that few examples fall back on them.
TRUSTED, TRUST = ("timed_log_odds", "src_followers", "dst_following", "share_of_followers"), 5


@dataclass(frozen=True)
class PairModel:
    intercept: float
    weights: dict[str, float]  # by feature

    @staticmethod
    def learn(examples: dict[str, Array], follows: Array, inverse_penalty: float) -> "PairModel":
        matrix = np.column_stack(list(examples.values()))
        mean, spread = matrix.mean(axis=0), matrix.std(axis=0)
        scale = np.array([TRUST if name in TRUSTED else 1 for name in examples]) / (spread + 1e-3)
        intercept, *fitted = regress((matrix - mean) * scale, follows, inverse_penalty)
        weights = np.array(fitted) * scale
        named = dict(zip(examples, weights.tolist(), strict=True))
        return PairModel(float(intercept - weights @ mean), named)

    def probability(self, features: Features) -> Array:
        log_odds = np.asarray(self.intercept)
        for name, x in features:
            log_odds = log_odds + (
                np.where(x, np.inf, 0) if name == RECORDED else self.weights[name] * x
            )
        return expit(log_odds)


def regress(matrix: Array, follows: Array, inverse_penalty: float) -> Array:
    """The intercept and the weights that minimise the log loss, plus the weights' squares."""
    from scipy.optimize import minimize  # slow to import, and no worker needs it

    x = np.column_stack([np.ones(len(matrix)), matrix])
    penalty = np.append(0, np.full(matrix.shape[1], 1 / inverse_penalty))

    def loss(weights: Array) -> tuple[float, Array]:
        log_odds = x @ weights
        value = np.logaddexp(0, log_odds).sum() - log_odds @ follows + penalty @ weights**2 / 2
        return value, (expit(log_odds) - follows) @ x + penalty * weights

    def curvature(weights: Array) -> Array:
        p = expit(x @ weights)
        return (x.T * (p * (1 - p))) @ x + np.diag(penalty)

    start = np.append(logit(follows.mean()), np.zeros(matrix.shape[1]))
    return np.asarray(minimize(loss, start, jac=True, hess=curvature, method="trust-exact").x)
