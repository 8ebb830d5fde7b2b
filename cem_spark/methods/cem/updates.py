"""The EM's steps between two passes of the LP, all of them sums over the histogram."""

import math

import numpy as np

from cem_spark.errors import InputError
from cem_spark.methods.cem.histogram import Histogram
from cem_spark.methods.cem.model import Costs, Parameters, inside

MAX_UPDATES = 10_000  # a pass; the next pass carries on from there


def start_from_sigma(histogram: Histogram) -> tuple[Parameters, Histogram]:
    """The first parameters. Where every M is 1 nothing moves them, so they start at its scale."""
    (total,), counted = histogram.sums_and_bins(lambda m, sigma, last: [sigma])
    rho = inside(total / counted.count())
    return Parameters(alpha=0.99, beta=inside(rho / 100), rho=rho), counted


def random_start(seed: int) -> Parameters:
    """Uniform parameters, but edges carry more than non-edges, or the labels would swap."""
    alpha, beta, rho = np.random.default_rng(seed).random(3)
    return Parameters(inside(0.5 + alpha / 2), inside(beta / 2), inside(rho))


def update(histogram: Histogram, old: Parameters, pairs: int) -> Parameters:
    """One E-step and one M-step."""
    return old.updated(histogram.sums(lambda m, sigma, last: old.terms(m, sigma)), pairs)


def to_fixed_point(
    histogram: Histogram, start: Parameters, tolerance: float
) -> tuple[Parameters, Histogram]:
    """Alternate the E-step and the M-step, at a fixed sigma, until Q stops moving.

    Spark's aggregation takes the first step. Up to thousands follow it, too many for a job each,
    so that job also brings the bins to the driver if they are few. They are given back.
    """
    sums, counted = histogram.sums_and_bins(lambda m, sigma, last: start.terms(m, sigma))
    pairs = counted.count()
    old, new = start, start.updated(sums, pairs)
    for _ in range(1, MAX_UPDATES):
        if change_in_q(counted, old, new) < tolerance:
            break
        old, new = new, update(counted, new, pairs)
    return new, counted


def change_in_q(histogram: Histogram, old: Parameters, new: Parameters) -> float:
    """The L2 norm of the change in Q over all active pairs, at a fixed sigma."""
    (squares,) = histogram.sums(lambda m, sigma, last: [(new.q(m, sigma) - old.q(m, sigma)) ** 2])
    return math.sqrt(squares)


def change_in_q_over_pass(histogram: Histogram, old: Parameters, new: Parameters) -> float:
    """The L2 norm of the change in Q, with the old Q taken at the sigma before the pass."""
    (squares,) = histogram.sums(lambda m, sigma, last: [(new.q(m, sigma) - old.q(m, last)) ** 2])
    return math.sqrt(squares)


def sigma_moved(histogram: Histogram) -> bool:
    return bool(histogram.maximum(lambda m, sigma, last: (sigma - last) ** 2))


def costs(histogram: Histogram, parameters: Parameters, lambda_: float | None) -> Costs:
    """The next LP's costs. Lambda, of equation 19, is the largest W unless the user fixed it."""

    def w(m: np.ndarray, sigma: np.ndarray, last: np.ndarray) -> np.ndarray:
        return parameters.w(m, sigma)

    if lambda_ is None:
        return Costs(parameters, histogram.maximum(w) or 0.0)
    largest_unused = histogram.maximum(w, where=lambda m, sigma, last: sigma == 0)
    if largest_unused is not None and largest_unused > lambda_:
        raise InputError(
            f"--lambda is {lambda_:g}, so low that pairs no repost needs would become edges. "
            f"Raise it above {largest_unused:.4g}, or leave it out."
        )
    return Costs(parameters, lambda_)


def degenerate(histogram: Histogram, parameters: Parameters) -> bool:
    """Whether edges ended up explaining no more than non-edges do."""
    has_choice = bool(histogram.maximum(lambda m, sigma, last: 1 - sigma))
    return has_choice and not parameters.alpha > 0.5 > parameters.beta
