"""Active pairs counted by class. Q depends only on (M, sigma), so every EM sum is a sum here."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array

MAX_DRIVER_CLASSES = 2_000_000
# `last` is the pair's sigma before the pass, which gives the change in Q.
CLASS = ["m", "sigma", "last"]
CLASSES = pa.schema(
    [("m", pa.int64()), ("sigma", pa.float64()), ("last", pa.float64()), ("pairs", pa.int64())]
)
# A formula of the columns m, sigma and last, be they Spark's or NumPy's.
Term = Callable[[Any, Any, Any], Any]
Terms = Callable[[Any, Any, Any], list[Any]]


class Histogram(Protocol):
    def count(self) -> int:
        """The number of active pairs."""

    def sums(self, terms: Terms) -> list[float]:
        """Each term, summed over all active pairs."""

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        """The term's largest value; None if `where` holds for no pair."""

    def sums_and_classes(self, terms: Terms) -> tuple[list[float], "Histogram"]:
        """The sums, and the same classes in the form in which further sums are quickest."""


def moves(m: Array, sigma: Array, last: Array) -> pa.Table:
    """CLASSES that take these pairs out of sigma = last = 0, and into their own."""
    count, zeros = len(m), np.zeros(len(m))
    arriving = pa.table([m, sigma, last, np.full(count, 1)], schema=CLASSES)
    leaving = pa.table([m, zeros, zeros, np.full(count, -1)], schema=CLASSES)
    grouped = pa.concat_tables([arriving, leaving]).group_by(CLASS, use_threads=False)
    summed = grouped.aggregate([("pairs", "sum")])
    return summed.select([*CLASS, "pairs_sum"]).rename_columns(CLASSES.names)


class InSpark:
    """Sorted in one partition, so that float sums come out the same under any partitioning."""

    def __init__(self, classes: DataFrame) -> None:
        merged = classes.coalesce(1).groupBy(*CLASS).agg(F.expr("sum(pairs) as pairs"))
        self._frame = merged.where("pairs > 0").sortWithinPartitions(*CLASS)
        self._columns = [F.col(name) for name in CLASS]

    def count(self) -> int:
        return self._frame.agg(F.sum("pairs")).collect()[0][0]

    def sums(self, terms: Terms) -> list[float]:
        return list(self._frame.agg(*self._weighted_sums(terms)).collect()[0])

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        frame = self._frame if where is None else self._frame.where(where(*self._columns))
        return frame.agg(F.max(term(*self._columns))).collect()[0][0]

    def sums_and_classes(self, terms: Terms) -> tuple[list[float], Histogram]:
        """The sums, and from the same job the classes: on the driver, if they are few enough."""
        within_limit = F.monotonically_increasing_id() <= MAX_DRIVER_CLASSES
        listed = self._frame.withColumn("listed", F.when(within_limit, F.array(*CLASSES.names)))
        *sums, rows = listed.agg(*self._weighted_sums(terms), F.collect_list("listed")).collect()[0]
        if len(rows) > MAX_DRIVER_CLASSES:
            return sums, self
        return sums, OnDriver(*np.array(rows).T)

    def _weighted_sums(self, terms: Terms) -> list[Column]:
        return [F.sum(term * F.col("pairs")) for term in terms(*self._columns)]


class OnDriver:
    def __init__(self, m: Array, sigma: Array, last: Array, pairs: Array) -> None:
        order = np.lexsort((last, sigma, m))
        self._columns, self._pairs = [m[order], sigma[order], last[order]], pairs[order]

    def count(self) -> int:
        return round(self._pairs.sum())

    def sums(self, terms: Terms) -> list[float]:
        return [float((term * self._pairs).sum()) for term in terms(*self._columns)]

    def maximum(self, term: Term, where: Term | None = None) -> float | None:
        values = term(*self._columns)
        if where is not None:
            values = values[where(*self._columns)]
        return float(values.max()) if len(values) else None

    def sums_and_classes(self, terms: Terms) -> tuple[list[float], Histogram]:
        return self.sums(terms), self
