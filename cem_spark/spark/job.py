"""What a model needs from the run that it is part of."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import DataFrame

from cem_spark.settings import Settings
from cem_spark.spark.checkpoints import Checkpoints, History
from cem_spark.spark.clock import Clock


@dataclass
class Job:
    settings: Settings
    clock: Clock
    checkpoints: Checkpoints | None = None
    save_trace: Callable[[], None] = lambda: None  # once the run has grown long

    def resume(self) -> tuple[DataFrame | None, History]:
        return self.checkpoints.load() if self.checkpoints else (None, [])

    def unfinished(self, history: History) -> bool:
        converged = history and history[-1]["converged"]
        return not converged and len(history) < self.settings.max_iterations

    def checkpoint(self, state: DataFrame | None, history: History) -> None:
        if self.checkpoints is not None and self.checkpoints.due():
            self.save_trace()
            with self.clock.stage("checkpoint"):
                self.checkpoints.save(state, history)
