"""The LP for sigma, as steps between DataFrames."""

from dataclasses import dataclass, replace
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem import packed
from cem_spark.methods.cem.histogram import InSpark, Task
from cem_spark.methods.cem.model import AnyCosts
from cem_spark.methods.cem.packed import PACKED, SOLVED
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class Sigma:
    """Every follower's constraints with their sigma. In a sparse trace most are solved once."""

    unfinished: DataFrame  # the followers that each pass solves
    # A histogram of all active pairs, in which those of the unfinished followers have sigma = 0.
    base: DataFrame
    finished: DataFrame | None = None  # the first pass's rows, of which the whole covers count

    def everyone(self) -> DataFrame:
        """All followers, in the columns of `PACKED`."""
        rows = self.unfinished.select(*PACKED.names)
        if self.finished is None:
            return rows
        return rows.union(self.finished.where("whole").select(*PACKED.names))


def with_whole_covers_finished(first: Sigma, workspace: Workspace) -> Sigma:
    """Set aside the followers to whom the `first` pass gave only sigmas of 0 and 1."""
    base = _moves_of_whole_covers(first.unfinished).union(first.base).repartition(1)
    rows = first.unfinished
    return Sigma(rows.where("not whole"), workspace.carry(base, "pairs"), finished=rows)


def with_none_finished(sigma: Sigma, workspace: Workspace) -> Sigma:
    """Take back those who were set aside."""
    if sigma.finished is None:
        return sigma
    undone = _moves_of_whole_covers(sigma.finished).withColumn("pairs", -F.col("pairs"))
    base = undone.union(sigma.base).repartition(1)
    return Sigma(sigma.everyone(), workspace.carry(base, "pairs"))


def _moves_of_whole_covers(rows: DataFrame) -> DataFrame:
    return rows.where("whole").selectExpr("inline(deltas)").withColumn("last", F.col("sigma"))


def solve_sigma(
    start: Sigma, costs: AnyCosts, shortcuts: Shortcuts, tallest: float, workspace: Workspace
) -> tuple[Sigma, InSpark]:
    """The sigma of the least cost that meets the constraints, and the histogram of its pairs.

    Spark solves the LP in the job that takes the first sum over that histogram.
    """
    kernel = partial(packed.solve, costs, shortcuts, tallest=tallest)
    rows = frames.map_partitions(start.unfinished.select(*PACKED.names), kernel, SOLVED)
    solved = workspace.carry(rows.withColumn("task", F.spark_partition_id()), "sigma")
    # One more row, with no pairs, has the task's figures. So the cache is read only once.
    moves = solved.selectExpr("inline(array_append(deltas, null))", "task", *Task._fields)
    moves = moves.withColumn("task", F.expr("if(pairs is null, task, null)"))
    histogram = InSpark(moves.unionByName(start.base, allowMissingColumns=True))
    return replace(start, unfinished=solved), histogram
