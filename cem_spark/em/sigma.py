"""One pass of the LP as a step between DataFrames: blocks in, the same blocks with sigma out."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import (
    Array,
    flat,
    lengths,
    nested,
    numbers,
    offsets_of,
    owners,
    struct_of,
    table_of,
)
from cem_spark.constraints.blocks import BLOCK_KEY, Blocks
from cem_spark.em.histogram import CLASSES, moves
from cem_spark.em.packing import packed, unpacked
from cem_spark.em.solve import Prices, Solution, solve
from cem_spark.spark import frames
from cem_spark.spark.adapter import map_partitions

KEY = [name for name, _ in BLOCK_KEY]
# What was solved in one go: how many blocks needed SCIP, and the moves between classes.
BATCH = [
    ("solved", pa.int64()),
    ("seconds", pa.float64()),
    ("classes", pa.list_(pa.struct(list(CLASSES)))),
]
SIGMA = pa.schema(
    [
        *BLOCK_KEY,
        ("columns", pa.list_(pa.int32())),  # the block's sources that have sigma > 0
        ("sigma", pa.list_(pa.float64())),
        # Their M, if they are whole and as few as any cover can be, else empty.
        ("fewest", pa.list_(pa.int32())),
        # The solver's own state. Workers keep nothing between passes, so it travels here.
        ("basis", pa.struct([(name, pa.binary()) for name in ("basic", "tight")])),
        ("matrix", pa.struct([(name, pa.binary()) for name in ("m", "length", "rows")])),
        ("batch", pa.struct(BATCH)),  # on its first row only
    ]
)
STORED = [
    *KEY,
    "columns",
    "sigma",
    "fewest",
    "basis",
]  # in a checkpoint; the constraints give the rest
BATCH_BYTES = 48 << 20


def solve_sigma(blocks: DataFrame, prices: Prices | None) -> DataFrame:
    """`blocks` is the last pass's SIGMA, or constraints with or without the STORED columns."""
    given = "matrix" if "matrix" in blocks.columns else "constraints"
    needed = [name for name in blocks.columns if name in (*STORED, "m", given)]
    return map_partitions(blocks.select(*needed), partial(_solve_partition, prices), SIGMA)


def _solve_partition(prices: Prices | None, batches: frames.Batches) -> Iterator[pa.Table]:
    return (solve_blocks(table, prices) for table in frames.batched(batches, BATCH_BYTES))


def solve_blocks(table: pa.Table, prices: Prices | None) -> pa.Table:
    began = time.monotonic()
    blocks, matrix = _load(table)
    first = offsets_of(blocks.width)
    last = _incumbent(table, first) if "basis" in table.column_names else Solution.blank(blocks)
    new, solved = solve(blocks, last, prices)

    def by_block(columns: Array) -> tuple[Array, Array]:
        bounds = np.searchsorted(columns, first)
        return bounds, columns - first[owners(bounds)]

    moved = np.union1d(last.column, new.column)
    sigma, before = np.zeros((2, len(moved)))
    sigma[np.searchsorted(moved, new.column)] = new.sigma
    before[np.searchsorted(moved, last.column)] = last.sigma
    bounds, columns = by_block(new.column)
    # Equal costs find the fewest pairs, and they remain so until they move.
    fewest, spoilt = np.full(len(table), prices is None), new.column[new.sigma < 1]
    if "fewest" in table.column_names:
        fewest, spoilt = lengths(table["fewest"]) > 0, moved[sigma != before]
    fewest[np.searchsorted(first, spoilt, side="right") - 1] = False
    basis = {"basic": by_block(new.basic), "tight": (offsets_of(blocks.height), new.tight)}
    classes = moves(blocks.m[moved].astype(np.int64), sigma, before).to_pylist()
    batch = {"solved": solved, "seconds": time.monotonic() - began, "classes": classes}
    return pa.table(
        [
            *table.select(KEY),
            nested(bounds, columns),
            nested(bounds, new.sigma),
            nested(
                offsets_of(np.diff(bounds) * fewest), blocks.m[new.column[fewest[owners(bounds)]]]
            ),
            struct_of(pa.table({name: packed(*lists) for name, lists in basis.items()})),
            matrix,
            pa.array([batch] + [None] * (len(table) - 1), pa.struct(BATCH)),
        ],
        SIGMA.names,
    )


def _load(table: pa.Table) -> tuple[Blocks, pa.Array | pa.ChunkedArray]:
    if "matrix" in table.column_names:
        (first, m), (_, length), (_, rows) = map(unpacked, table_of(table["matrix"]))
        height = np.diff(unpacked(table_of(table["basis"])["tight"])[0])
        return Blocks(height, np.diff(first), m, length, rows), table["matrix"]
    blocks = Blocks.of(table)
    first = offsets_of(blocks.width)
    lists = {
        "m": (first, blocks.m),
        "length": (first, blocks.length),
        "rows": (offsets_of(blocks.length)[first], blocks.rows),
    }
    return blocks, struct_of(pa.table({name: packed(*own) for name, own in lists.items()}))


def _incumbent(table: pa.Table, first: Array) -> Solution:
    (bounds, columns), sigma = flat(table["columns"]), numbers(flat(table["sigma"])[1])
    (basic_bounds, basic), (_, tight) = map(unpacked, table_of(table["basis"]))
    return Solution(
        numbers(columns) + first[owners(bounds)],
        sigma,
        basic + first[owners(basic_bounds)],
        tight.astype(bool),
    )


def pairs_in_use(sigma: DataFrame, constraints: DataFrame) -> DataFrame:
    """shard, src, dst, m, sigma for the blocks' pairs with sigma > 0."""
    blocks = frames.join(
        constraints.drop("constraints"), sigma.select(*KEY, "columns", "sigma"), KEY
    )
    chosen = blocks.selectExpr("shard", "dst", "sources", "m", "inline(arrays_zip(columns, sigma))")
    return chosen.selectExpr(
        "shard", "sources[columns] as src", "dst", "bigint(m[columns]) as m", "sigma"
    )
