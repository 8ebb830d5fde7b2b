"""The LP for sigma, as steps between DataFrames."""

from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem import packed, shortcuts
from cem_spark.methods.cem.histogram import Task
from cem_spark.methods.cem.model import AnyCosts
from cem_spark.methods.cem.packed import PACKED, SOLVED
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class Sigma:
    """Every follower's constraints with their sigma. In a sparse trace most are solved once."""

    latest: DataFrame  # SOLVED: the followers of the last pass
    first: DataFrame | None = None  # SOLVED: the first pass's, while its whole covers are skipped
    skipped_deltas: DataFrame | None = None  # HISTOGRAM: theirs
    is_solved: bool = True  # else `latest` is only PACKED

    @property
    def everyone(self) -> DataFrame:
        """PACKED."""
        rows = self.latest.select(*PACKED.names)
        if self.first is None:
            return rows
        return rows.union(self.first.where("whole").select(*PACKED.names))

    @property
    def deltas(self) -> DataFrame:
        """HISTOGRAM rows that move the pairs in use out of sigma = 0, and the tasks' figures."""
        # A row without pairs carries each task's, so that the cache is read only once.
        rows = self.latest.selectExpr("inline(array_append(deltas, null))", "task", *Task._fields)
        rows = rows.withColumn("task", F.when(F.isnull("pairs"), F.col("task")))
        if self.skipped_deltas is None:
            return rows
        return rows.unionByName(self.skipped_deltas, allowMissingColumns=True)


def solve_sigma(start: Sigma, costs: AnyCosts, tallest: float, workspace: Workspace) -> Sigma:
    """sigma = argmin sum(cost sigma), subject to the constraints. Computed at its first use."""

    def solved(followers: DataFrame) -> DataFrame:
        rows = frames.map_partitions(
            followers, partial(packed.solve, costs, tallest=tallest), SOLVED
        )
        return workspace.carry(rows.withColumn("task", F.spark_partition_id()), "sigma")

    if not (start.is_solved and shortcuts.can_skip_whole_covers(costs)):
        return Sigma(solved(start.everyone))
    latest = solved(start.latest.where("not whole").select(*PACKED.names))
    if start.first is not None:
        return Sigma(latest, start.first, start.skipped_deltas)
    unmoved = start.latest.where("whole").selectExpr("inline(deltas)")
    unmoved = unmoved.withColumn("last", F.col("sigma")).repartition(1)
    return Sigma(latest, start.latest, workspace.carry(unmoved, "skipped"))
