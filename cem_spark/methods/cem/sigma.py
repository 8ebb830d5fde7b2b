"""The LP for sigma, as steps between DataFrames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.methods.cem.constraints import Problem
from cem_spark.methods.cem.model import Prices
from cem_spark.methods.cem.packed import (
    KEY,
    PACKED,
    SIGMA,
    SOLVED,
    pack_blocks,
    solve_blocks,
    unpack_sigma,
)
from cem_spark.spark import frames
from cem_spark.spark.store import Store


@dataclass(frozen=True)
class Solved:
    """All blocks after a pass, as SOLVED rows.

    Most blocks of a sparse trace are settled by the first pass, and sit the later ones out.
    """

    latest: DataFrame  # what the pass solved
    first: DataFrame | None = None  # the first pass's rows, while its settled blocks sit out

    @property
    def sitting_out(self) -> DataFrame | None:
        if self.first is None or self.first is self.latest:
            return None
        return self.first.where("settled")

    @property
    def all_blocks(self) -> DataFrame:
        settled = self.sitting_out
        return self.latest if settled is None else self.latest.union(settled)


def solve_sigma(
    problem: Problem,
    last: Solved | None,
    prices: Prices | None,
    compute: Callable[[DataFrame], DataFrame],
) -> Solved:
    """One pass at `prices`, or at equal costs if they are None. `compute` runs and keeps it."""

    def solve(blocks: DataFrame) -> DataFrame:
        kernel = partial(solve_blocks, prices)
        solved = frames.map_partitions(blocks.select(*PACKED.names), kernel, SOLVED)
        return compute(solved.withColumn("task", F.spark_partition_id()))

    if last is None:
        first = solve(_packed(problem.constraints))
        return Solved(first, first)
    if prices is not None and settled_blocks_stay_optimal(prices):
        return Solved(solve(last.latest.where("not settled")), last.first)
    return Solved(solve(last.all_blocks))


def settled_blocks_stay_optimal(prices: Prices) -> bool:
    """They do while no pair with sigma = 1 costs more than any with sigma = 0, whatever their M."""
    parameters = prices.parameters
    used, unused = parameters.w(np.arange(1, 1000), 1.0), parameters.w(1, 0.0)
    # With alpha > beta, W keeps its sign from there on as M grows.
    signs_hold = parameters.alpha > parameters.beta and unused <= 0 <= used[-1]
    return bool(signs_hold and unused <= used.min())


class Classes:
    """CLASSES that sum to the histogram of all active pairs. What no pass changes is cached."""

    def __init__(self, problem: Problem, store: Store) -> None:
        self._before_any_lp, self._store = problem.classes, store
        self._with_settled: DataFrame | None = None

    def after(self, solved: Solved) -> DataFrame:
        moves = solved.latest.selectExpr("inline(moves)")
        if (settled := solved.sitting_out) is None:
            return self._before_any_lp.union(moves)
        if self._with_settled is None:
            unmoved = settled.selectExpr("inline(moves)").withColumn("last", F.col("sigma"))
            self._with_settled = self._store.cache(self._before_any_lp.union(unmoved).coalesce(1))
        return self._with_settled.union(moves)


def positive_sigma(problem: Problem, solved: Solved) -> DataFrame:
    """shard, src, dst, m, sigma for every pair with sigma > 0."""

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        return (unpack_sigma(row) for batch in batches for row in batch.to_pylist())

    sigma = frames.map_arrow(solved.all_blocks.select("keys", "solution"), kernel, SIGMA)
    sources = problem.constraints.drop("constraints")
    blocks = frames.hash_join(sources, sigma, KEY, problem.prefixes.count)
    pairs = blocks.selectExpr("shard", "dst", "sources", "m", "inline(arrays_zip(columns, sigma))")
    chosen = pairs.selectExpr(
        "shard", "sources[columns] as src", "dst", "bigint(m[columns]) as m", "sigma"
    )
    return problem.fixed.withColumn("sigma", F.lit(1.0)).unionByName(chosen)


def _packed(constraints: DataFrame) -> DataFrame:
    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches):
            for part in frames.slices(table):
                yield pa.Table.from_pylist([pack_blocks(part)], PACKED)

    return frames.map_arrow(constraints.select(*KEY, "m", "constraints"), kernel, PACKED)
