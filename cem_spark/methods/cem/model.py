"""The model's formulas, each written once. They take NumPy arrays and Spark columns alike."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F

MARGIN = 1e-12  # keeps the parameters inside (0, 1), and their logarithms finite


def logit(p: float) -> float:
    return math.log(p) - math.log1p(-p)


def inside(p: float) -> float:
    return min(max(float(p), MARGIN), 1 - MARGIN)


def expit(x: Any) -> Any:
    if isinstance(x, Column):
        return 1 / (1 + F.exp(F.least(-x, F.lit(700.0))))
    return 1 / (1 + np.exp(np.minimum(-x, 700.0)))


@dataclass(frozen=True)
class Parameters:
    alpha: float  # how often a post crosses an edge
    beta: float  # how often it crosses where there is no edge
    rho: float  # the prior probability of an edge

    def log_odds(self, m: Any, sigma: Any) -> Any:
        """Prior odds, times the likelihood ratio of M sigma uses and M (1 - sigma) misses."""
        used = math.log(self.alpha) - math.log(self.beta)
        missed = math.log1p(-self.alpha) - math.log1p(-self.beta)
        return logit(self.rho) + m * (sigma * used + (1 - sigma) * missed)

    def q(self, m: Any, sigma: Any) -> Any:
        """The E-step: the posterior probability of an edge."""
        return expit(self.log_odds(m, sigma))

    def w(self, m: Any, sigma: Any) -> Any:
        """What a unit of sigma adds to the expected log-likelihood."""
        q = self.q(m, sigma)
        return m * (q * logit(self.alpha) + (1 - q) * logit(self.beta))

    def terms(self, m: Any, sigma: Any) -> list[Any]:
        """Each pair's share of the five sums that `updated` takes."""
        odds = self.log_odds(m, sigma)
        q, not_q = expit(odds), expit(-odds)  # 1 - q would round to 0
        return [m * sigma * q, m * q, m * sigma * not_q, m * not_q, q]

    def updated(self, sums: list[float], pairs: int) -> "Parameters":
        """The M-step: the rate of use on edges, the rate off them, and the mean Q."""
        used_on, seen_on, used_off, seen_off, edges = sums
        return Parameters(
            inside(used_on / seen_on) if seen_on > 0 else self.alpha,
            inside(used_off / seen_off) if seen_off > 0 else self.beta,
            inside(edges / pairs),
        )


@dataclass(frozen=True)
class Prices:
    """The LP's objective: a unit of sigma costs lambda - W."""

    parameters: Parameters
    lambda_: float

    def cost(self, m: Any, sigma: Any) -> Any:
        return self.lambda_ - self.parameters.w(m, sigma)

    @property
    def unit(self) -> float:
        """A typical cost, the same in every shard, to which tolerances are relative."""
        return max(abs(self.lambda_), abs(float(self.parameters.w(1, 0.0))), 1e-6)
