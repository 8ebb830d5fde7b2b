"""The LP's blocks as rows of bytes, and the kernel that solves one such row.

Workers keep nothing between passes, so the solver's state travels in the data. It is packed, many
blocks to a row: bytes cross between the JVM and Python whole, where lists go value by value.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, flat, narrow, nested, numbers, offsets_of, owners, run_starts
from cem_spark.lp.matrix import Matrix, transposed
from cem_spark.lp.solver import Solution, minimise
from cem_spark.methods.cem.constraints import BLOCK_KEY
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
        ("settled", pa.bool_()),  # its blocks are covered by the fewest pairs, all with sigma = 1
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


def solve_blocks(prices: Prices | None, packed: frames.Record) -> Iterator[frames.Record]:
    """SOLVED rows with the optimal sigma at `prices`.

    None stands for equal costs. The settled blocks then get a row of their own.
    """
    began = time.monotonic()
    blocks = arrays_from_bytes(Blocks, packed["blocks"])
    last = arrays_from_bytes(Solution, packed["solution"])
    matrix = Matrix.of(blocks.height, blocks.width, blocks.length, blocks.rows)
    cost = np.ones(len(blocks.m)) if prices is None else _costs(blocks, last, prices)
    new, solved = minimise(matrix, cost, last)
    effort = {"solved": solved, "seconds": time.monotonic() - began}
    if prices is not None:
        solution, moved = arrays_to_bytes(new), _moves(blocks, last, new)
        yield {**packed, "solution": solution, "moves": moved, "settled": False, **effort}
        return

    is_settled = np.ones(len(blocks.width), bool)
    is_settled[owners(matrix.first_column)[new.column[new.x < 1]]] = False
    keys = table_from_bytes(packed["keys"])
    for settled in np.unique(is_settled).tolist():
        chosen = is_settled == settled
        some, their_solution = _only(chosen, blocks, new)
        yield {
            "keys": table_to_bytes(keys.filter(chosen)),
            "blocks": arrays_to_bytes(some),
            "solution": arrays_to_bytes(their_solution),
            "moves": _moves(some, Solution.blank(0), their_solution),
            "settled": settled,
            **effort,
        }
        effort = {"solved": 0, "seconds": 0.0}  # the first row has it all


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


def _only(chosen: Array, blocks: Blocks, solution: Solution) -> tuple[Blocks, Solution]:
    """The blocks that are marked in `chosen`, with their part of the solution."""
    columns, rows = np.repeat(chosen, blocks.width), np.repeat(chosen, blocks.height)
    some = Blocks(
        height=blocks.height[chosen],
        width=blocks.width[chosen],
        m=blocks.m[columns],
        length=blocks.length[columns],
        rows=blocks.rows[np.repeat(columns, blocks.length)],
    )
    renumbered, used = np.cumsum(columns) - 1, columns[solution.column]
    return some, Solution(
        column=renumbered[solution.column[used]],
        x=solution.x[used],
        basic=renumbered[solution.basic[columns[solution.basic]]],
        tight=solution.tight[rows],
    )


def _moves(blocks: Blocks, last: Solution, new: Solution) -> list[frames.Record]:
    both = np.sort(np.append(last.column, new.column))  # np.union1d would hash, and be slower
    used = both[run_starts(both)]
    m = blocks.m[used].astype(np.int64)
    return moves(m, _sigma_at(used, new), _sigma_at(used, last)).to_pylist()


def _sigma_at(columns: Array, solution: Solution) -> Array:
    sigma = np.zeros(len(columns))
    sigma[np.searchsorted(columns, solution.column)] = solution.x
    return sigma
