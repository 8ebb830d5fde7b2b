"""Active pairs counted by class. Q depends only on (M, sigma), so every EM sum is a sum here."""

from collections.abc import Callable
from typing import Any, Protocol

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.arrays import numbers
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep

MAX_DRIVER_CLASSES = 2_000_000
# `last` is the pair's sigma before the pass, which gives the change in Q.
CLASSES = pa.schema([(name, pa.float64()) for name in ("m", "sigma", "last", "pairs")])
Terms = Callable[[Any, Any, Any], list[Any]]  # of the columns m, sigma, last


class Histogram(Protocol):
    def sums(self, terms: Terms) -> list[float]:
        """Each term, summed over all active pairs."""

    def maxima(self, terms: Terms) -> list[float]:
        """Each term's largest value."""


def classes(pair_counts: DataFrame, sigma: DataFrame | None) -> DataFrame:
    """The fixed pairs, those that the LP uses or used, and with sigma = 0 all the others."""
    entries = pair_counts.selectExpr(
        "m", "stack(2, 1d, 1d, fixed, 0d, 0d, pairs) as (sigma, last, pairs)"
    )
    if sigma is not None:
        entries = entries.union(sigma.selectExpr("inline(arrays_zip(m, sigma, last))", "1L"))
    counted = entries.groupBy("m", "sigma", "last").agg(F.sum("pairs").alias("pairs")).coalesce(1)
    pairs, unused = F.col("pairs"), F.expr("sigma = 0 and last = 0")
    used = F.sum(F.when(~unused, pairs)).over(Window.partitionBy("m"))
    return counted.withColumn("pairs", F.when(unused, pairs - used).otherwise(pairs))


class InSpark:
    """Sorted in one partition, so that float sums come out the same under any partitioning."""

    def __init__(self, frame: DataFrame) -> None:
        typed = frame.where("pairs > 0").selectExpr(*(f"double({c}) {c}" for c in CLASSES.names))
        self.frame = keep(typed.coalesce(1).sortWithinPartitions(*CLASSES.names), "classes")
        *self._columns, self._pairs = map(F.col, CLASSES.names)

    def sums(self, terms: Terms) -> list[float]:
        weighted = (F.sum(term * self._pairs) for term in terms(*self._columns))
        return list(self.frame.coalesce(1).agg(*weighted).collect()[0])

    def maxima(self, terms: Terms) -> list[float]:
        return list(self.frame.agg(*map(F.max, terms(*self._columns))).collect()[0])

    def collected(self) -> Histogram:
        """The same classes on the driver, if they are few enough."""
        table = frames.to_table(self.frame.limit(MAX_DRIVER_CLASSES + 1), CLASSES)
        return OnDriver(table) if len(table) <= MAX_DRIVER_CLASSES else self


class OnDriver:
    def __init__(self, table: pa.Table) -> None:
        *self._columns, self._pairs = map(numbers, table.columns)

    def sums(self, terms: Terms) -> list[float]:
        return [float((term * self._pairs).sum()) for term in terms(*self._columns)]

    def maxima(self, terms: Terms) -> list[float]:
        return [float(term.max()) for term in terms(*self._columns)]
