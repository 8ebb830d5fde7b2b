"""The LP for sigma, as steps between DataFrames.

Workers keep nothing between passes, so the solver's state travels in the data. It is packed, many
blocks to a row: bytes cross between the JVM and Python whole, where lists go value by value.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, flat, narrow, nested, numbers, offsets_of, owners
from cem_spark.lp.matrix import Matrix, transposed
from cem_spark.lp.solver import Solution, minimise
from cem_spark.methods.cem.constraints import BLOCK_KEY, Problem
from cem_spark.methods.cem.histogram import CLASSES, moves
from cem_spark.methods.cem.model import Prices
from cem_spark.serialising import (
    arrays_from_bytes,
    arrays_to_bytes,
    table_from_bytes,
    table_to_bytes,
)
from cem_spark.spark import frames

KEY = [name for name, _ in BLOCK_KEY]
PACKED = pa.schema(
    [
        ("keys", pa.binary()),  # a table of each block's KEY and width
        ("blocks", pa.binary()),  # Blocks
        ("solution", pa.binary()),  # Solution
    ]
)
SOLVED = pa.schema(
    [
        *PACKED,
        ("moves", pa.list_(pa.struct(list(CLASSES)))),  # of the pairs with sigma > 0, now or before
        ("solved", pa.int64()),  # the blocks that needed SCIP
        ("seconds", pa.float64()),
    ]
)
# For each block, the positions of its sources that have sigma > 0, and their sigma.
SIGMA = pa.schema(
    [*BLOCK_KEY, ("columns", pa.list_(pa.int32())), ("sigma", pa.list_(pa.float64()))]
)


@dataclass(frozen=True)
class Blocks:
    """Some blocks, column by column. A row is a constraint and a column is a source."""

    height: Array  # (blocks,) rows
    width: Array  # (blocks,) columns
    m: Array  # (columns,)
    length: Array  # (columns,) rows that the column covers
    rows: Array  # those rows end to end, numbered within their block


def pack(constraints: DataFrame) -> DataFrame:
    """CONSTRAINTS as PACKED rows, with sigma = 0."""

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for table in frames.batched(batches):
            for part in frames.slices(table):
                yield pa.Table.from_pylist([pack_blocks(part)], PACKED)

    return frames.map_arrow(constraints.select(*KEY, "m", "constraints"), kernel, PACKED)


def solve_sigma(packed: DataFrame, prices: Prices | None) -> DataFrame:
    """One pass: SOLVED rows, with the `task` that solved them."""
    solved = frames.map_partitions(
        packed.select(*PACKED.names), partial(solve_blocks, prices), SOLVED
    )
    return solved.withColumn("task", F.spark_partition_id())


def classes_of(problem: Problem, solved: DataFrame) -> DataFrame:
    """CLASSES that sum to the histogram of all active pairs."""
    return problem.classes.union(solved.selectExpr("inline(moves)"))


def positive_sigma(problem: Problem, solved: DataFrame) -> DataFrame:
    """shard, src, dst, m, sigma for every pair with sigma > 0."""

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        return (unpack_sigma(row) for batch in batches for row in batch.to_pylist())

    sigma = frames.map_arrow(solved.select("keys", "solution"), kernel, SIGMA)
    blocks = frames.join(problem.constraints.drop("constraints"), sigma, KEY)
    pairs = blocks.selectExpr("shard", "dst", "sources", "m", "inline(arrays_zip(columns, sigma))")
    chosen = pairs.selectExpr(
        "shard", "sources[columns] as src", "dst", "bigint(m[columns]) as m", "sigma"
    )
    return problem.fixed.withColumn("sigma", F.lit(1.0)).unionByName(chosen)


def pack_blocks(constraints: pa.Table) -> frames.Record:
    first_column, m = flat(constraints["m"])
    first_row, lists = flat(constraints["constraints"])
    height, width = np.diff(first_row), np.diff(first_column)
    row_starts, cells = flat(lists)
    column_starts, rows = transposed(row_starts, numbers(cells), height, width)
    blocks = Blocks(height, width, narrow(numbers(m)), narrow(np.diff(column_starts)), narrow(rows))
    return {
        "keys": table_to_bytes(constraints.select(KEY).append_column("width", pa.array(width))),
        "blocks": arrays_to_bytes(blocks),
        "solution": arrays_to_bytes(Solution.blank(first_row[-1])),
    }


def solve_blocks(prices: Prices | None, packed: frames.Record) -> frames.Record:
    """The optimal sigma at `prices`, or at equal costs if they are None."""
    began = time.monotonic()
    blocks = arrays_from_bytes(Blocks, packed["blocks"])
    last = arrays_from_bytes(Solution, packed["solution"])
    matrix = Matrix.of(blocks.height, blocks.width, blocks.length, blocks.rows)
    cost = np.ones(len(blocks.m)) if prices is None else _costs(blocks, last, prices)
    new, solved = minimise(matrix, cost, last)

    used = np.union1d(last.column, new.column)
    classes = moves(blocks.m[used].astype(np.int64), _sigma_at(used, new), _sigma_at(used, last))
    return {
        "keys": packed["keys"],
        "blocks": packed["blocks"],
        "solution": arrays_to_bytes(new),
        "moves": classes.to_pylist(),
        "solved": solved,
        "seconds": time.monotonic() - began,
    }


def unpack_sigma(solved: frames.Record) -> pa.Table:
    keys, solution = (
        table_from_bytes(solved["keys"]),
        arrays_from_bytes(Solution, solved["solution"]),
    )
    first_column = offsets_of(numbers(keys["width"]))
    bounds = np.searchsorted(solution.column, first_column)
    within_block = solution.column - first_column[owners(bounds)]
    columns = [*keys.select(KEY), nested(bounds, within_block), nested(bounds, solution.x)]
    return pa.table(columns, SIGMA.names)


def _costs(blocks: Blocks, last: Solution, prices: Prices) -> Array:
    """Nearly all pairs have sigma = 0, so their costs are looked up by M."""
    unused_by_m = prices.cost(np.arange(int(blocks.m.max()) + 1), 0.0) / prices.unit
    cost = unused_by_m[blocks.m]
    cost[last.column] = prices.cost(blocks.m[last.column], last.x) / prices.unit
    return cost


def _sigma_at(columns: Array, solution: Solution) -> Array:
    sigma = np.zeros(len(columns))
    sigma[np.searchsorted(columns, solution.column)] = solution.x
    return sigma
