"""Where the blocks are kept from one pass to the next: cached, staged, or saved for a retry."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.methods.cem.sigma import Solved
from cem_spark.methods.job import Job
from cem_spark.spark.session import is_remote
from cem_spark.spark.store import Saved, Store

STAGE_EVERY = 10  # passes at most, since a lost executor repeats those that were only cached
History = list[dict[str, Any]]


class Keeper:
    def __init__(self, job: Job, store: Store) -> None:
        self._job = job
        self._store = store
        self._staged: dict[str, DataFrame] = {}  # the frames of the last staged pass
        self._cached: list[DataFrame] = []  # the latest pass, and while it runs the one before

    def resume(self) -> tuple[Solved, History] | None:
        """What an earlier attempt saved."""
        saved = self._job.resume()
        if saved is None:
            return None
        self._staged = saved.frames
        return Solved(**saved.frames), saved.facts["history"]

    def keep(self, solved: DataFrame) -> DataFrame:
        """Only cached after the first pass, since writing files takes longer than a late pass.

        But Connect has no RDDs, so there only files keep the plan from growing with each pass.
        """
        if not self._staged or is_remote(solved.sparkSession):
            return self._store.stage(solved, "sigma")
        self._cached.append(self._store.cache(solved))
        return self._cached[-1]

    def end_pass(self, sigma: Solved, history: History) -> Solved:
        """Free the passes that are no longer needed. Gives the `sigma` to go on from."""
        if len(self._cached) > 1:
            self._store.release(self._cached.pop(0))
        if self._cached:
            time_to_stage = len(history) % STAGE_EVERY == 0 or self._job.checkpoint_due
            if not time_to_stage:
                return sigma
            sigma = replace(sigma, latest=self._store.stage(sigma.latest, "sigma"))
            self._store.release(self._cached.pop())
        self._replace_staged(sigma, history)
        return sigma

    def _replace_staged(self, sigma: Solved, history: History) -> None:
        """Saved first if a checkpoint is due, so that a retry always finds a whole pass."""
        frames = {name: frame for name, frame in vars(sigma).items() if frame is not None}
        self._job.checkpoint(Saved({"history": history}, frames))
        for earlier in self._staged.values():
            if earlier is not sigma.first:
                self._store.release(earlier)
        self._staged = frames
