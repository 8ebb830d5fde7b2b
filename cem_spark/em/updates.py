"""The EM's steps between two passes of the LP, all of them sums over the histogram."""

import math

import numpy as np

from cem_spark.em.histogram import Histogram, InSpark
from cem_spark.em.posterior import Parameters, inside
from cem_spark.em.solve import Prices
from cem_spark.errors import InputError

MAX_UPDATES = 10_000  # a pass; the next pass carries on from there


def active_pairs(histogram: Histogram) -> int:
    return round(histogram.sums(lambda m, sigma, last: [0 * m + 1])[0])


def start_from_sigma(histogram: Histogram) -> Parameters:
    """Where every M is 1 the data cannot move the parameters, so they must start at its scale."""
    rho = inside(histogram.sums(lambda m, sigma, last: [sigma])[0] / active_pairs(histogram))
    return Parameters(0.99, inside(rho / 100), rho)


def random_start(seed: int) -> Parameters:
    """Uniform, except that edges carry more than non-edges: else the labels would swap."""
    alpha, beta, rho = np.random.default_rng(seed).random(3)
    return Parameters(inside(0.5 + alpha / 2), inside(beta / 2), inside(rho))


def change_in_q(histogram: Histogram, old: Parameters, new: Parameters, moved: bool) -> float:
    """The L2 norm over active pairs; with `moved`, the old Q is taken at the last sigma."""
    squares = histogram.sums(
        lambda m, sigma, last: [(new.q(m, sigma) - old.q(m, last if moved else sigma)) ** 2]
    )
    return math.sqrt(squares[0])


def _update(histogram: Histogram, old: Parameters, pairs: int) -> Parameters:
    return old.updated(histogram.sums(lambda m, sigma, last: old.terms(m, sigma)), pairs)


def settle(classes: InSpark, start: Parameters, tolerance: float) -> tuple[Parameters, Histogram]:
    """Alternate the E-step and the M-step, at a fixed sigma, until Q stops moving.

    Spark's aggregation takes the step. Up to thousands more follow it, too many for a job each.
    """
    sums, histogram = classes.sums_and_classes(lambda m, sigma, last: start.terms(m, sigma))
    pairs = active_pairs(histogram)
    old, new = start, start.updated(sums, pairs)
    for _ in range(1, MAX_UPDATES):
        if change_in_q(histogram, old, new, moved=False) < tolerance:
            break
        old, new = new, _update(histogram, new, pairs)
    return new, histogram


def prices(histogram: Histogram, parameters: Parameters, lambda_: float | None) -> Prices:
    """Lambda is the largest W unless the user fixed it."""
    # The huge factor takes pairs with sigma > 0 out of the second maximum.
    largest, unused = histogram.maxima(
        lambda m, sigma, last: [parameters.w(m, sigma), parameters.w(m, sigma) - 1e300 * sigma]
    )
    if lambda_ is not None and unused > lambda_:
        raise InputError(
            f"--lambda is {lambda_:g}, so low that pairs no repost needs would become edges. "
            f"Raise it above {unused:.4g}, or leave it out."
        )
    return Prices(parameters, largest if lambda_ is None else lambda_)


def degenerate(histogram: Histogram, parameters: Parameters) -> bool:
    """Whether edges ended up explaining no more than non-edges do."""
    has_choice = histogram.maxima(lambda m, sigma, last: [1 - sigma])[0] > 0
    return has_choice and not parameters.alpha > 0.5 > parameters.beta
