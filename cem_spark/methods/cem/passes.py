"""The EM's books: the history of its passes, and when to stop."""

from collections import Counter
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.methods.cem import updates
from cem_spark.methods.cem.histogram import Histogram
from cem_spark.methods.cem.keeping import Keeper
from cem_spark.methods.cem.model import Parameters, Prices
from cem_spark.methods.cem.sigma import Solved
from cem_spark.methods.job import Job
from cem_spark.progress import event
from cem_spark.serialising import as_record
from cem_spark.spark.store import Store


@dataclass(frozen=True)
class Pass:
    pass_: int
    alpha: float
    beta: float
    rho: float
    lambda_: float
    change_in_q: float
    converged: bool
    degenerate: bool
    blocks_solved: int  # by SCIP
    slowest_task_seconds: float
    mean_task_seconds: float


@dataclass(frozen=True)
class Estimate:
    sigma: Solved
    parameters: Parameters  # which follow from that sigma
    history: list[Pass]


class Passes:
    def __init__(self, job: Job, store: Store) -> None:
        self._job = job
        self._keeper = Keeper(job, store)
        self._effort: tuple[int, list[float]] = 0, []
        self.history: list[Pass] = []

    def resume(self) -> tuple[Solved, Prices] | None:
        """Where an earlier attempt stopped."""
        saved = self._keeper.resume()
        if saved is None:
            return None
        sigma, history = saved
        self.history = [Pass(**entry) for entry in history]
        last = self.history[-1]
        parameters = Parameters(last.alpha, last.beta, last.rho)
        return sigma, Prices(parameters, last.lambda_)

    def need_another(self) -> bool:
        return self._job.needs_another_pass(self.history)

    def named(self) -> AbstractContextManager[Any]:
        return self._job.clock.named(f"em pass {len(self.history) + 1}")

    def compute(self, solved: DataFrame) -> DataFrame:
        """Run a pass of the LP."""
        kept = self._keeper.keep(solved)
        self._effort = _effort(kept)  # which also fills a cache
        return kept

    def record(self, sigma: Solved, classes: Histogram, old: Parameters, new: Prices) -> Solved:
        """End a pass that began with the parameters `old`. Gives the `sigma` to go on from."""
        parameters = new.parameters
        change = updates.change_in_q_over_pass(classes, old, parameters)
        solved, seconds = self._effort
        done = Pass(
            pass_=len(self.history) + 1,
            alpha=parameters.alpha,
            beta=parameters.beta,
            rho=parameters.rho,
            lambda_=new.lambda_,
            change_in_q=change,
            converged=change < self._job.settings.epsilon and not updates.sigma_moved(classes),
            degenerate=updates.degenerate(classes, parameters),
            blocks_solved=solved,
            slowest_task_seconds=round(max(seconds, default=0.0), 3),
            mean_task_seconds=round(sum(seconds) / max(len(seconds), 1), 3),
        )
        self.history.append(done)
        event("pass", _line(done), **as_record(done))
        return self._keeper.end_pass(sigma, list(map(asdict, self.history)))


def _effort(blocks: DataFrame) -> tuple[int, list[float]]:
    """How many blocks SCIP solved, and the seconds of each task."""
    rows = blocks.select("task", "solved", "seconds").collect()
    seconds = Counter[int]()
    for row in rows:
        seconds[row["task"]] += row["seconds"]
    return sum(row["solved"] for row in rows), list(seconds.values())


def _line(done: Pass) -> str:
    return (
        f"pass {done.pass_}: alpha={done.alpha:.4f} beta={done.beta:.3g} rho={done.rho:.3g} "
        f"change in Q={done.change_in_q:.3g} blocks re-solved={done.blocks_solved:,}"
    )
