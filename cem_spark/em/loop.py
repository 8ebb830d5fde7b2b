"""The EM loop: the LP over the blocks, then the E-step and the updates over their classes."""

from collections import Counter
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.em import updates
from cem_spark.em.histogram import InSpark
from cem_spark.em.posterior import Parameters
from cem_spark.em.sigma import KEY, STORED, solve_sigma
from cem_spark.em.solve import Prices
from cem_spark.progress import event
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep, release
from cem_spark.spark.checkpoints import History
from cem_spark.spark.job import Job

PASSES_PER_LINEAGE = 24
_LINE = (
    "pass {pass}: alpha={alpha:.4f} beta={beta:.3g} rho={rho:.3g} change in Q={change_in_q:.3g} "
    "blocks re-solved={blocks_solved:,}"
)


def run_em(
    job: Job, unsolved: DataFrame, constraints: DataFrame, partitions: int
) -> tuple[DataFrame, Parameters, History]:
    """The final sigma, the parameters that follow from it, and a record of each pass."""
    settings, (stored, history) = job.settings, job.resume()
    blocks, parameters, prices, spent = constraints, None, None, list[DataFrame]()
    if stored is not None:
        blocks = keep(frames.join(constraints, stored, KEY).repartition(partitions, *KEY), "sigma")
        spent.append(blocks)
        parameters = Parameters(*(history[-1][name] for name in ("alpha", "beta", "rho")))
        prices = Prices(parameters, history[-1]["lambda"])
    elif settings.start == "random":
        parameters = updates.random_start(settings.seed)
        prices = updates.prices(InSpark(unsolved), parameters, settings.lambda_)

    while job.unfinished(history):
        if spent and len(history) % PASSES_PER_LINEAGE == 0:  # or tasks would carry every pass
            blocks = blocks.repartition(partitions, *KEY)
        with job.clock.named(f"em pass {len(history) + 1}"):
            blocks = keep(solve_sigma(blocks, prices), "sigma")
            effort = _effort(blocks)
            moved = blocks.where("batch is not null").selectExpr("inline(batch.classes)")
            classes = InSpark(unsolved.union(moved))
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
                    **effort,
                }
            )
        release(*spent)
        spent = [blocks]
        event("pass", _LINE.format_map(history[-1]), **history[-1])
        job.checkpoint(blocks.select(*STORED), history)
    assert parameters is not None
    return blocks, parameters, history


def _effort(sigma: DataFrame) -> dict[str, Any]:
    batches = sigma.where("batch is not null").selectExpr(
        "spark_partition_id()", "batch.solved", "batch.seconds"
    )
    solved, seconds = 0, Counter[int]()
    for task, blocks, spent in batches.collect():
        solved += blocks
        seconds[task] += spent
    return {
        "blocks_solved": solved,
        "slowest_task_seconds": round(max(seconds.values(), default=0.0), 3),
        "mean_task_seconds": round(seconds.total() / max(len(seconds), 1), 3),
    }
