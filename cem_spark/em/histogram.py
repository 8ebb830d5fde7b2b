"""Active pairs counted by class. Q depends only on (M, sigma), so every EM sum is a sum here."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.arrays import Array, numbers, run_starts
from cem_spark.constraints.blocks import Blocks
from cem_spark.em.solve import Solution
from cem_spark.spark import parts

MAX_DRIVER_CLASSES = 2_000_000
# `last` is the pair's sigma before the pass, which gives the change in Q.
CLASSES = pa.schema(
    [("m", pa.int64()), ("sigma", pa.float64()), ("last", pa.float64()), ("pairs", pa.int64())]
)
Terms = Callable[[Any, Any, Any], list[Any]]  # of the columns m, sigma, last


class Histogram(Protocol):
    def sums(self, terms: Terms) -> list[float]:
        """Each term, summed over all active pairs."""

    def maxima(self, terms: Terms) -> list[float]:
        """Each term's largest value."""


def classes(blocks: Blocks, last: Solution, new: Solution) -> pa.Table:
    column = np.union1d(last.column, new.column)
    sigma, before = np.zeros(len(column)), np.zeros(len(column))
    sigma[np.searchsorted(column, new.column)] = new.sigma
    before[np.searchsorted(column, last.column)] = last.sigma
    every_m = np.arange(len(blocks.pairs_by_m))
    m = blocks.m[column].astype(np.int64)
    unused = blocks.pairs_by_m - blocks.fixed_by_m - np.bincount(m, minlength=len(every_m))
    zeros, ones = np.zeros(len(every_m)), np.ones(len(every_m))
    return _merged(
        np.concatenate([m, every_m, every_m]),
        np.concatenate([sigma, zeros, ones]),
        np.concatenate([before, zeros, ones]),
        np.concatenate([np.ones(len(m), np.int64), unused, blocks.fixed_by_m]),
    )


def _merged(m: Array, sigma: Array, last: Array, pairs: Array) -> pa.Table:
    """Sorted, so that float sums over it come out the same under any partitioning."""
    order = np.lexsort((last, sigma, m))
    order = order[pairs[order] > 0]
    keys = [column[order] for column in (m, sigma, last)]
    starts = np.flatnonzero(run_starts(*keys))
    counts = np.add.reduceat(pairs[order], starts)
    return pa.table([*(key[starts] for key in keys), counts], schema=CLASSES)


class OnDriver:
    def __init__(self, tables: list[pa.Table]) -> None:
        merged = _merged(*map(numbers, parts.stack(tables, CLASSES).columns))
        *self._columns, self._pairs = (numbers(c).astype(float) for c in merged.columns)

    def sums(self, terms: Terms) -> list[float]:
        return [float((term * self._pairs).sum()) for term in terms(*self._columns)]

    def maxima(self, terms: Terms) -> list[float]:
        return [float(term.max()) for term in terms(*self._columns)]


class Distributed:
    def __init__(self, frame: DataFrame) -> None:
        self._frame = frame
        self._columns = [F.col(name).cast("double") for name in ("m", "sigma", "last")]

    def sums(self, terms: Terms) -> list[float]:
        # Decimal sums are exact, so they do not depend on the order of the rows.
        weighted = [(t * F.col("pairs")).cast("decimal(38,18)") for t in terms(*self._columns)]
        return [float(total) for total in self._frame.agg(*map(F.sum, weighted)).collect()[0]]

    def maxima(self, terms: Terms) -> list[float]:
        return list(self._frame.agg(*map(F.max, terms(*self._columns))).collect()[0])


def combine(spark: SparkSession, tables: RDD[pa.Table], sent: list[pa.Table | None]) -> Histogram:
    """`sent` has each shard's classes, or None where they passed its share of the limit."""
    if all(table is not None for table in sent):
        return OnDriver(sent)
    merged = parts.to_frame(spark, tables, CLASSES).groupBy("m", "sigma", "last")
    frame = merged.agg(F.sum("pairs").alias("pairs"))
    if frame.count() > MAX_DRIVER_CLASSES:
        return Distributed(frame)
    return OnDriver(parts.from_frame(frame, parts.batched).map(lambda t: t.cast(CLASSES)).collect())
