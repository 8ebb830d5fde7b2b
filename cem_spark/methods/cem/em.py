"""The EM loop. `Passes` keeps its books."""

from cem_spark.methods.cem import updates
from cem_spark.methods.cem.constraints import Problem
from cem_spark.methods.cem.histogram import Histogram, InSpark
from cem_spark.methods.cem.model import Prices
from cem_spark.methods.cem.passes import Estimate, Passes
from cem_spark.methods.cem.sigma import Classes, solve_sigma
from cem_spark.methods.job import Job
from cem_spark.settings import Settings
from cem_spark.spark.store import Store


def run_em(problem: Problem, job: Job, store: Store) -> Estimate:
    settings = job.settings
    with job.clock.stage("em"):
        passes, all_classes = Passes(job, store), Classes(problem, store)
        sigma, prices = passes.resume() or (None, _start(problem, settings))
        while passes.need_another():
            with passes.named():
                # sigma = argmin sum((lambda - W) sigma), subject to the constraints.
                sigma = solve_sigma(problem, sigma, prices, passes.compute)
                # Q depends on M and sigma alone, so the sums run over those classes of pairs.
                classes: Histogram = InSpark(all_classes.after(sigma))
                if prices is None:
                    old, classes = updates.start_from_sigma(classes)
                else:
                    old = prices.parameters
                # The E-step and the updates of alpha, beta and rho, to their fixed point.
                parameters, counted = updates.settle(classes, old, settings.epsilon / 100)
                # lambda = max W.
                prices = updates.prices(counted, parameters, settings.lambda_)
                sigma = passes.record(sigma, counted, old, prices)
    assert sigma is not None and prices is not None
    return Estimate(sigma, prices.parameters, passes.history)


def _start(problem: Problem, settings: Settings) -> Prices | None:
    """None stands for equal costs, at which the first LP finds the fewest pairs."""
    if settings.start == "lp":
        return None
    parameters = updates.random_start(settings.seed)
    return updates.prices(InSpark(problem.classes), parameters, settings.lambda_)
