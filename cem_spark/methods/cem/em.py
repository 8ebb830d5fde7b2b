"""The EM loop. `Passes` keeps its books."""

from cem_spark.methods.cem import updates
from cem_spark.methods.cem.constraints import Problem
from cem_spark.methods.cem.histogram import InSpark
from cem_spark.methods.cem.model import Prices
from cem_spark.methods.cem.passes import Estimate, Passes
from cem_spark.methods.cem.sigma import classes_of, pack, solve_sigma
from cem_spark.methods.job import Job
from cem_spark.settings import Settings
from cem_spark.spark.store import Store


def run_em(problem: Problem, job: Job, store: Store) -> Estimate:
    settings = job.settings
    with job.clock.stage("em"):
        passes = Passes(job, store)
        blocks, prices = passes.resume() or (pack(problem.constraints), _start(problem, settings))
        while passes.need_another():
            with passes.named():
                # sigma = argmin sum((lambda - W) sigma), subject to the constraints.
                blocks = store.stage(solve_sigma(blocks, prices), "sigma")
                # Q depends on M and sigma alone, so the sums run over those classes of pairs.
                classes = InSpark(classes_of(problem, blocks))
                old = prices.parameters if prices else updates.start_from_sigma(classes)
                # The E-step and the updates of alpha, beta and rho, to their fixed point.
                parameters, counted = updates.settle(classes, old, settings.epsilon / 100)
                # lambda = max W.
                prices = updates.prices(counted, parameters, settings.lambda_)
                passes.record(blocks, counted, old, prices)
    assert prices is not None
    return Estimate(blocks, prices.parameters, passes.history)


def _start(problem: Problem, settings: Settings) -> Prices | None:
    """None stands for equal costs, at which the first LP finds the fewest pairs."""
    if settings.start == "lp":
        return None
    parameters = updates.random_start(settings.seed)
    return updates.prices(InSpark(problem.classes), parameters, settings.lambda_)
