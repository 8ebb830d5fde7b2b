"""The EM loop: the LP over the blocks, then the E-step and the updates over their classes."""

from pyspark.sql import DataFrame

from cem_spark.em import updates
from cem_spark.em.histogram import InSpark
from cem_spark.em.passes import Passes
from cem_spark.em.posterior import Parameters
from cem_spark.em.solve import Prices
from cem_spark.progress import event
from cem_spark.spark.checkpoints import History
from cem_spark.spark.job import Job

_LINE = (
    "pass {pass}: alpha={alpha:.4f} beta={beta:.3g} rho={rho:.3g} change in Q={change_in_q:.3g} "
    "blocks re-solved={blocks_solved:,}"
)


def run_em(
    job: Job, unsolved: DataFrame, constraints: DataFrame, partitions: int
) -> tuple[Passes, Parameters, History]:
    """The solved blocks, the parameters that follow from them, and a record of each pass."""
    settings, (stored, history) = job.settings, job.resume()
    blocks, parameters, prices = Passes(constraints, unsolved, partitions), None, None
    if stored is not None:
        blocks.restore(stored)
        parameters = Parameters(*(history[-1][name] for name in ("alpha", "beta", "rho")))
        prices = Prices(parameters, history[-1]["lambda"])
    elif settings.start == "random":
        parameters = updates.random_start(settings.seed)
        prices = updates.prices(InSpark(unsolved), parameters, settings.lambda_)

    while job.unfinished(history):
        with job.clock.named(f"em pass {len(history) + 1}"):
            classes = InSpark(blocks.solve(prices))
            old = parameters or updates.start_from_sigma(classes.collected())
            parameters, counted = updates.settle(classes, old, settings.epsilon / 100)
            prices = updates.prices(counted, parameters, settings.lambda_)
            change = updates.change_in_q(counted, old, parameters, moved=True)
            settled = counted.maxima(lambda m, sigma, last: [(sigma - last) ** 2])[0] == 0
            history.append(
                {
                    "pass": len(history) + 1,
                    **vars(parameters),
                    "lambda": prices.lambda_,
                    "change_in_q": change,
                    "converged": settled and change < settings.epsilon,
                    "degenerate": updates.degenerate(counted, parameters),
                    **blocks.effort(),
                }
            )
        blocks.release_spent()
        event("pass", _LINE.format_map(history[-1]), **history[-1])
        job.checkpoint(blocks.sigma, history)
    assert parameters is not None
    return blocks, parameters, history
