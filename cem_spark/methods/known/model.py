"""The pair model: a logistic regression, kept as plain numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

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
        from sklearn.linear_model import LogisticRegression  # slow to import; no worker needs it

        matrix = np.column_stack(list(examples.values()))
        mean, spread = matrix.mean(axis=0), matrix.std(axis=0)
        scale = np.array([TRUST if name in TRUSTED else 1 for name in examples]) / (spread + 1e-3)
        regression = LogisticRegression(C=inverse_penalty, solver="newton-cholesky")
        regression.fit((matrix - mean) * scale, follows)
        weights = regression.coef_[0] * scale
        named = dict(zip(examples, weights.tolist(), strict=True))
        return PairModel(float(regression.intercept_[0] - weights @ mean), named)

    def probability(self, features: Features) -> Array:
        log_odds = np.asarray(self.intercept)
        for name, x in features:
            log_odds = log_odds + (
                np.where(x, np.inf, 0) if name == RECORDED else self.weights[name] * x
            )
        return expit(log_odds)
