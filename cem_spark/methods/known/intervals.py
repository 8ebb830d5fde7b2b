"""90% intervals from a uniform sample of users, whose edges are not independent trials."""

import math
from typing import Any

import numpy as np

from cem_spark.arrays import Array

CONFIDENCE, Z = 0.9, 1.645


def wilson(share: Any, trials: float) -> tuple[Any, Any]:
    """The ends of Wilson's interval, for a number or for a column of Spark's."""
    spread = Z * (share * (1 - share) / trials + (Z / trials / 2) ** 2) ** 0.5
    middle, shrink = share + Z**2 / trials / 2, 1 + Z**2 / trials
    return (middle - spread) / shrink, (middle + spread) / shrink


def jackknife(without: Array) -> float:
    """A figure's variance, from its values without each user in turn."""
    return (len(without) - 1) * float(without.var())


def without_each(top: Array, bottom: Array) -> Array:
    return (top.sum() - top) / np.maximum(bottom.sum() - bottom, 1)


def ratio_with_interval(top: Array, bottom: Array, others: int) -> tuple[float, list[float]]:
    """The ratio of two sums over sampled users, and where it lies for `others` further ones."""
    if not bottom.sum():
        return 0.0, [0.0, 1.0]
    share = float(top.sum() / bottom.sum())
    trials = trials_like(share, jackknife(without_each(top, bottom)), bottom)
    return share, around(share, trials / (1 + len(top) / max(others, 1)))  # the others vary too


def trials_like(share: float, variance: float, edges: Array) -> float:
    """The number of independent trials that would vary as much as users with these `edges` do."""
    if not (0 < share < 1 and variance > 0):  # then each user who has any edge is one trial
        return float(np.count_nonzero(edges))
    return min(share * (1 - share) / variance, float(edges.sum()))


def around(share: float, trials: float) -> list[float]:
    low, high = wilson(min(share, 1.0), trials)
    return [max(low, 0.0), min(high, 1.0)]


def total_with_interval(values: Array, others: int) -> tuple[int, list[int]]:
    """The sum over the sample and `others` further users. A few users may hold much of it."""
    own, mean = int(values.sum()), float(values.mean())
    error = math.sqrt(values.var(ddof=1) * (1 / len(values) + 1 / max(others, 1)))
    factor = math.exp(Z * error / mean) if mean else 1.0
    low, middle, high = (own + round(others * mean * by) for by in (1 / factor, 1, factor))
    return middle, [low, high]
