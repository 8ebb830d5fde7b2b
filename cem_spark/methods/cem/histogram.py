"""Active pairs counted by (M, sigma). Q depends on nothing else, so every EM sum is a sum here."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, sums_by

MAX_DRIVER_BINS = 2_000_000
MOST_TASKS = 1_000_000  # far more than any pass has
_TASK = ("task", "solved", "seconds")
# `last` is the pair's sigma before the pass, which gives the change in Q.
BIN = ["m", "sigma", "last"]
HISTOGRAM = pa.schema(
    [("m", pa.int64()), ("sigma", pa.float64()), ("last", pa.float64()), ("pairs", pa.int64())]
)
# A formula of the columns m, sigma and last, be they Spark's or NumPy's.
Term = Callable[[Any, Any, Any], Any]
Terms = Callable[[Any, Any, Any], list[Any]]


class Task(NamedTuple):
    """What one task spent on the LP that gave the sigma."""

    solved: int  # the blocks that needed SCIP
    seconds: float


class Histogram(Protocol):
    tasks: list[Task]  # once `sums_and_bins` has given it

    def count(self) -> int:
        """The number of active pairs."""

    def sums(self, terms: Terms) -> list[float]:
        """Each term, summed over all active pairs."""

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        """The term's largest value; None if `where` holds for no pair."""

    def sums_and_bins(self, terms: Terms) -> tuple[list[float], "Histogram"]:
        """The sums, and the same histogram in the form in which further sums are quickest."""


def deltas(m: Array, sigma: Array, last: Array) -> pa.Table:
    """Rows of a histogram that move these pairs from sigma = last = 0 to their own bins."""
    count, zeros = len(m), np.zeros(len(m))
    arriving = pa.table([m, sigma, last, np.full(count, 1)], schema=HISTOGRAM)
    leaving = pa.table([m, zeros, zeros, np.full(count, -1)], schema=HISTOGRAM)
    return sums_by(pa.concat_tables([arriving, leaving]), *BIN).select(HISTOGRAM.names)


class InSpark:
    """Sorted in one partition, so that float sums come out the same under any partitioning.

    Rows with a `task` and its `Task` figures may ride along, so that a pass is one job.
    """

    def __init__(self, bins: DataFrame) -> None:
        if "task" not in bins.columns:
            bins = bins.selectExpr("*", *(f"int(null) as {name}" for name in _TASK))
        sums = (F.expr(f"sum({name}) as {name}") for name in ("pairs", *Task._fields))
        merged = bins.repartition(1).groupBy(*BIN, "task").agg(*sums)
        # A task's row is null in the other columns, so sums and maxima pass over it.
        self._frame = merged.where("pairs > 0 or task is not null").sortWithinPartitions(*BIN)
        self._columns = [F.col(name) for name in BIN]
        self.tasks: list[Task] = []

    def count(self) -> int:
        return self._frame.agg(F.sum("pairs")).collect()[0][0]

    def sums(self, terms: Terms) -> list[float]:
        return list(self._frame.agg(*self._weighted_sums(terms)).collect()[0])

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        frame = self._frame if where is None else self._frame.where(where(*self._columns))
        return frame.agg(F.max(term(*self._columns))).collect()[0][0]

    def sums_and_bins(self, terms: Terms) -> tuple[list[float], Histogram]:
        """The sums, and from the same job the bins: on the driver, if they are few enough."""
        within_limit = f"monotonically_increasing_id() <= {MAX_DRIVER_BINS + MOST_TASKS}"
        listed = self._frame.selectExpr("*", f"{within_limit} as listed")  # the tasks come first
        *sums, bins, tasks = listed.agg(
            *self._weighted_sums(terms),
            F.expr(
                "collect_list(array(m, sigma, last, pairs)) filter (where listed and pairs > 0)"
            ),
            F.expr("collect_list(struct(solved, seconds)) filter (where task is not null)"),
        ).collect()[0]
        counted: Histogram = self if len(bins) > MAX_DRIVER_BINS else OnDriver(*np.array(bins).T)
        counted.tasks = [Task(*task) for task in tasks]
        return sums, counted

    def _weighted_sums(self, terms: Terms) -> list[Column]:
        return [F.sum(term * F.col("pairs")) for term in terms(*self._columns)]


class OnDriver:
    def __init__(self, m: Array, sigma: Array, last: Array, pairs: Array) -> None:
        order = np.lexsort((last, sigma, m))
        self._columns, self._pairs = [m[order], sigma[order], last[order]], pairs[order]
        self.tasks: list[Task] = []

    def count(self) -> int:
        return round(self._pairs.sum())

    def sums(self, terms: Terms) -> list[float]:
        return [float((term * self._pairs).sum()) for term in terms(*self._columns)]

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        values = term(*self._columns)
        if where is not None:
            values = values[where(*self._columns)]
        return float(values.max()) if len(values) else None

    def sums_and_bins(self, terms: Terms) -> tuple[list[float], Histogram]:
        return self.sums(terms), self
