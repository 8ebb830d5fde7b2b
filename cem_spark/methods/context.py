"""What a method needs from the run that it is part of."""

from dataclasses import dataclass

from cem_spark.settings import Settings
from cem_spark.shards.candidates import Record
from cem_spark.spark.iterate import Checkpoints, Method, P, S, iterate
from cem_spark.spark.phases import Phases
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class FitContext:
    settings: Settings
    phases: Phases
    workspace: Workspace  # what is kept here lives until the fit has been written
    checkpoints: Checkpoints | None = None

    @property
    def record(self) -> Record:
        return Record.ENFORCED if self.settings.recorded else Record.IGNORED

    def iterate(self, method: Method[S, P]) -> tuple[S, list[P]]:
        """Until it converges or reaches --max-iterations. A retry goes on from a saved pass."""
        most = self.settings.max_iterations
        return iterate(method, most, self.workspace, self.phases, self.checkpoints)
