"""What a method needs from the run that it is part of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cem_spark.methods.checkpoints import Checkpoints
from cem_spark.settings import Settings
from cem_spark.spark.clock import Clock
from cem_spark.spark.store import Saved
from cem_spark.trace.views import Record


@dataclass(frozen=True)
class Job:
    settings: Settings
    clock: Clock
    checkpoints: Checkpoints | None = None

    @property
    def record(self) -> Record:
        return Record.OBEYED if self.settings.recorded else Record.IGNORED

    def resume(self) -> Saved | None:
        return self.checkpoints.load() if self.checkpoints else None

    def needs_another_pass(self, history: Sequence[Any]) -> bool:
        converged = bool(history) and history[-1].converged
        return not converged and len(history) < self.settings.max_iterations

    @property
    def checkpoint_due(self) -> bool:
        return self.checkpoints is not None and self.checkpoints.due()

    def checkpoint(self, saved: Saved) -> None:
        if self.checkpoints is not None and self.checkpoints.due():
            with self.clock.stage("checkpoint"):
                self.checkpoints.save(saved)
