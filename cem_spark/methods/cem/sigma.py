"""The LP for sigma, as steps between DataFrames."""

from dataclasses import dataclass, replace
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem import packed, shortcuts
from cem_spark.methods.cem.histogram import InSpark, Task
from cem_spark.methods.cem.model import AnyCosts
from cem_spark.methods.cem.packed import PACKED, SOLVED
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class Sigma:
    """Every follower's constraints with their sigma. In a sparse trace most are solved once."""

    latest: DataFrame  # SOLVED: the followers of the last pass
    at_zero: DataFrame  # HISTOGRAM: all active pairs, as if their sigma were 0
    first: DataFrame | None = None  # SOLVED: the first pass's, while its whole covers are skipped
    with_skipped: DataFrame | None = None  # HISTOGRAM: `at_zero`, and the deltas of those covers
    is_solved: bool = True  # else `latest` is only PACKED

    @property
    def everyone(self) -> DataFrame:
        """PACKED."""
        rows = self.latest.select(*PACKED.names)
        if self.first is None:
            return rows
        return rows.union(self.first.where("whole").select(*PACKED.names))

    @property
    def histogram(self) -> InSpark:
        """All active pairs at sigma = 0, and then those in use moved to their own sigma."""
        # One more row, with no pairs, has the task's figures. So the cache is read only once.
        rows = self.latest.selectExpr("inline(array_append(deltas, null))", "task", *Task._fields)
        rows = rows.withColumn("task", F.expr("if(pairs is null, task, null)"))
        unmoved = self.at_zero if self.with_skipped is None else self.with_skipped
        return InSpark(rows.unionByName(unmoved, allowMissingColumns=True))


def solve_sigma(start: Sigma, costs: AnyCosts, tallest: float, workspace: Workspace) -> Sigma:
    """sigma = argmin sum(cost sigma), subject to the constraints. Computed at its first use."""

    def solved(followers: DataFrame) -> DataFrame:
        rows = frames.map_partitions(
            followers, partial(packed.solve, costs, tallest=tallest), SOLVED
        )
        return workspace.carry(rows.withColumn("task", F.spark_partition_id()), "sigma")

    if not (start.is_solved and shortcuts.can_skip_whole_covers(costs)):
        return Sigma(solved(start.everyone), start.at_zero)
    latest = solved(start.latest.where("not whole").select(*PACKED.names))
    if start.first is not None:
        return replace(start, latest=latest)
    skipped = start.latest.where("whole").selectExpr("inline(deltas)")
    with_skipped = skipped.withColumn("last", F.col("sigma")).union(start.at_zero).repartition(1)
    return Sigma(latest, start.at_zero, start.latest, workspace.carry(with_skipped, "skipped"))
