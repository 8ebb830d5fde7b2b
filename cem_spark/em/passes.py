"""The blocks from one pass of the LP to the next. Those that cannot move sit the passes out."""

from collections import Counter
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.em.histogram import at_rest
from cem_spark.em.sigma import KEY, STORED, solve_sigma
from cem_spark.em.solve import Prices
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep, release

PASSES_PER_LINEAGE = 24


class Passes:
    def __init__(self, constraints: DataFrame, unsolved: DataFrame, partitions: int) -> None:
        self._constraints, self._unsolved, self._partitions = constraints, unsolved, partitions
        self._open, self._still = constraints, unsolved  # `still` has the classes of all others
        self._resting: list[DataFrame] = []  # one frame or none
        self._cached: list[DataFrame] = []  # the last is behind `open`
        self._count = 0

    @property
    def sigma(self) -> DataFrame:
        """The STORED columns of all blocks."""
        own = self._open.select(*STORED)
        return own.union(*self._resting) if self._resting else own

    def restore(self, stored: DataFrame) -> None:
        """Open all blocks, with the sigma of `stored`."""
        joined = frames.join(self._constraints, stored, KEY)
        self._open = keep(joined.repartition(self._partitions, *KEY), "sigma")
        self._cached += [*self._resting, self._open]
        self._resting, self._still = [], self._unsolved

    def solve(self, prices: Prices | None) -> DataFrame:
        """One more pass, as the CLASSES that it leaves. Nothing runs until they are read."""
        spare = prices is not None and prices.spare_fewest and "fewest" in self._open.columns
        if spare and not self._resting:
            self._resting = [keep(self._open.where("size(fewest) > 0").select(*STORED), "resting")]
            self._still = keep(self._unsolved.union(at_rest(*self._resting)).coalesce(1), "classes")
            self._open = self._open.where("size(fewest) = 0")
        elif self._resting and not spare:
            self.restore(self.sigma)
        self._count += 1
        if self._count % PASSES_PER_LINEAGE == 0:  # or tasks would carry every pass
            self._open = self._open.repartition(self._partitions, *KEY)
        self._open = keep(solve_sigma(self._open, prices), "sigma")
        self._cached.append(self._open)
        return self._still.union(self._batches().selectExpr("inline(batch.classes)"))

    def effort(self) -> dict[str, Any]:
        batches = self._batches().selectExpr(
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

    def release_spent(self) -> None:
        release(*self._cached[:-1])
        del self._cached[:-1]

    def release(self) -> None:
        release(*self._cached, *self._resting)

    def _batches(self) -> DataFrame:
        return self._open.where("batch is not null")
