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


def log1p_exp(x: Any) -> Any:
    if isinstance(x, Column):
        return F.greatest(x, F.lit(0.0)) + F.log1p(F.exp(-F.abs(x)))
    return np.logaddexp(0, x)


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
        """The E-step, equation 16: the posterior probability of an edge."""
        return expit(self.log_odds(m, sigma))

    def w(self, m: Any, sigma: Any) -> Any:
        """Equation 17: what a unit of sigma adds to the expected log-likelihood."""
        q = self.q(m, sigma)
        return m * (q * logit(self.alpha) + (1 - q) * logit(self.beta))

    def log_likelihood(self, m: Any, sigma: Any) -> Any:
        """A pair's factor of equation 13, summed over whether it is an edge, as a logarithm."""
        unused = math.log1p(-self.rho) + m * (
            sigma * math.log(self.beta) + (1 - sigma) * math.log1p(-self.beta)
        )
        return unused + log1p_exp(self.log_odds(m, sigma))

    def terms(self, m: Any, sigma: Any) -> list[Any]:
        """Each pair's share of the five sums that `updated` takes."""
        odds = self.log_odds(m, sigma)
        q, not_q = expit(odds), expit(-odds)  # 1 - q would round to 0
        return [m * sigma * q, m * q, m * sigma * not_q, m * not_q, q]

    def updated(self, sums: list[float], pairs: int) -> "Parameters":
        """The M-step, equations 21 to 23: the rates of use on and off edges, and the mean Q."""
        used_on, seen_on, used_off, seen_off, edges = sums
        return Parameters(
            inside(used_on / seen_on) if seen_on > 0 else self.alpha,
            inside(used_off / seen_off) if seen_off > 0 else self.beta,
            inside(edges / pairs),
        )


@dataclass(frozen=True)
class Costs:
    """The LP's objective, equation 18 with its sign turned: a unit of sigma costs lambda - W."""

    parameters: Parameters
    lambda_: float

    def cost(self, m: Any, sigma: Any) -> Any:
        return self.lambda_ - self.parameters.w(m, sigma)

    @property
    def unit(self) -> float:
        """A typical cost, the same in every shard, to which tolerances are relative."""
        return max(abs(self.lambda_), abs(float(self.parameters.w(1, 0.0))), 1e-6)


@dataclass(frozen=True)
class EqualCosts:
    """The costs before there are parameters, at which the LP finds the fewest pairs."""

    unit = 1.0

    def cost(self, m: Any, sigma: Any) -> Any:
        return 0 * m + 1.0


AnyCosts = Costs | EqualCosts


def cost_of_pairs(costs: AnyCosts, src: Any, dst: Any, m: Any, sigma: Any) -> Any:
    """What the LP pays for a unit of each pair's sigma. `src` and `dst` are users' numbers.

    A new term goes here. It counts once `shortcuts.ENABLED` is False.
    """
    return costs.cost(m, sigma)
