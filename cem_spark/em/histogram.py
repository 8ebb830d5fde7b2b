"""Active pairs counted by class. Q depends only on (M, sigma), so every EM sum is a sum here."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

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


def unsolved(pair_counts: DataFrame) -> DataFrame:
    """The CLASSES before any LP: sigma is 1 for the fixed pairs, and 0 for all others."""
    both = "stack(2, 1d, 1d, fixed, 0d, 0d, pairs - fixed) as (sigma, last, pairs)"
    return pair_counts.selectExpr("m", both)


def at_rest(blocks: DataFrame) -> DataFrame:
    """As `moves`, for blocks whose `fewest` pairs keep sigma = 1."""
    counted = blocks.selectExpr("explode(fewest) as m").groupBy("m").count()
    return unsolved(counted.selectExpr("bigint(m) as m", "0 as pairs", "count as fixed"))


def moves(m: Any, sigma: Any, last: Any) -> pa.Table:
    """What some pairs with sigma > 0, now or before, add to `unsolved` and take from it."""
    zero, one = np.zeros(len(m)), np.ones(len(m), np.int64)
    columns = map(np.append, (m, sigma, last, one), (m, zero, zero, -one))
    table = pa.table(list(columns), schema=CLASSES).group_by(CLASSES.names[:3], use_threads=False)
    summed = table.aggregate([("pairs", "sum")]).select([*CLASSES.names[:3], "pairs_sum"])
    return summed.rename_columns(CLASSES.names)


class InSpark:
    """Sorted in one partition, so that float sums come out the same under any partitioning."""

    def __init__(self, classes: DataFrame) -> None:
        merged = classes.groupBy(*CLASSES.names[:3]).agg(F.expr("sum(pairs) as pairs")).coalesce(1)
        self._frame = merged.where("pairs > 0").sortWithinPartitions(*CLASSES.names[:3])
        *self._columns, self._pairs = map(F.col, CLASSES.names)

    def sums(self, terms: Terms) -> list[float]:
        return list(self._frame.agg(*self._weighted(terms)).collect()[0])

    def maxima(self, terms: Terms) -> list[float]:
        return list(self._frame.agg(*map(F.max, terms(*self._columns))).collect()[0])

    def sums_and_classes(self, terms: Terms) -> tuple[list[float], Histogram]:
        """From the same job, also the classes, on the driver if they are few enough."""
        few = f"monotonically_increasing_id() <= {MAX_DRIVER_CLASSES}"
        listed = self._frame.selectExpr("*", f"if({few}, array(m, sigma, last, pairs), null) own")
        *sums, rows = listed.agg(*self._weighted(terms), F.collect_list("own")).collect()[0]
        return sums, OnDriver(*np.array(rows).T) if len(rows) <= MAX_DRIVER_CLASSES else self

    def collected(self) -> Histogram:
        return self.sums_and_classes(lambda m, sigma, last: [])[1]

    def _weighted(self, terms: Terms) -> list[Any]:
        return [F.sum(term * self._pairs) for term in terms(*self._columns)]


class OnDriver:
    def __init__(self, m: Any, sigma: Any, last: Any, pairs: Any) -> None:
        order = np.lexsort((last, sigma, m))
        *self._columns, self._pairs = (column[order] for column in (m, sigma, last, pairs))

    def sums(self, terms: Terms) -> list[float]:
        return [float((term * self._pairs).sum()) for term in terms(*self._columns)]

    def maxima(self, terms: Terms) -> list[float]:
        return [float(term.max()) for term in terms(*self._columns)]
