"""The blocks that were too tall for the LP: whose they are, and how good their covers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import offsets_of, owners, sum_by
from cem_spark.lp import greedy
from cem_spark.methods.cem.packed import Followers
from cem_spark.settings import TALLEST_EXACT, Settings
from cem_spark.shards.numbering import named
from cem_spark.trace.prepared import Prepared

# `pairs` are in the block's cover, and no cover could have fewer than `lower_bound`.
TALL = pa.schema(
    [
        ("dst", pa.int32()),
        ("constraints", pa.int64()),
        ("pairs", pa.int64()),
        ("lower_bound", pa.float64()),
    ]
)
MOST_NAMED, MOST_IN_WARNING = 100, 3


def limit(settings: Settings) -> float:
    return math.inf if settings.exact_lp else TALLEST_EXACT


def of_followers(followers: Followers, settings: Settings) -> pa.Table:
    """A row for each block that was too tall. Its bound is for equal costs: a number of pairs."""
    heights, widths = followers.values("height"), followers.values("width")
    tall = np.flatnonzero((heights > limit(settings)) & (widths > 1))
    if not len(tall):
        return TALL.empty_table()
    matrix, used = followers.matrix(), followers.solution.column
    block_of_used = np.searchsorted(offsets_of(widths), used, side="right") - 1
    pairs = sum_by(block_of_used, np.ones(len(used)), len(widths))[tall]
    bounds = [greedy.approximate(matrix.block(b), np.ones(widths[b])).bound for b in tall.tolist()]
    dst = followers.constraints["dst"].take(owners(followers.bounds("height"))[tall])
    return pa.table([dst, heights[tall], pairs, bounds], TALL.names)


@dataclass(frozen=True)
class Approximated:
    count: int
    tallest: list[dict[str, Any]]  # up to MOST_NAMED

    @staticmethod
    def of(trace: Prepared, tall: DataFrame, count: int) -> "Approximated":
        """The tallest of the blocks that `of_followers` listed, with their users' ids."""
        rows = named(trace, tall, "dst").withColumnRenamed("dst", "uid")
        rows = rows.withColumn("gap", F.expr("greatest(pairs / lower_bound - 1, 0d)"))
        tallest = rows.sort(F.desc("constraints"), *rows.columns).take(MOST_NAMED)
        return Approximated(count, [row.asDict() for row in tallest])

    @property
    def for_summary(self) -> dict[str, Any]:
        return {"tall_blocks": self.count, "tallest_blocks": self.tallest}

    @property
    def warning(self) -> str:
        line = "{uid!r} gets {pairs:,} followees there, at most {gap:.1%} more than the fewest"
        lines = "; ".join(line.format_map(block) for block in self.tallest[:MOST_IN_WARNING])
        return (
            f"Some users repost so much that their LP is approximated ({self.count:,} blocks of "
            f"over {TALLEST_EXACT:,} constraints): {lines}. Their reposts are still "
            "explained. Check whether they are bots, or pass --exact-lp, which can take days."
        )
