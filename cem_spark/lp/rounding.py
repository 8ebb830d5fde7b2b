"""From a fractional cover to a whole one with few columns."""

import numpy as np

from cem_spark.arrays import Array, offsets_of
from cem_spark.compiling import kernel


def round_cover(row: Array, column: Array, x: Array, cost: Array, rank: Array) -> Array:
    """Which columns to take: highest x first, then least cost per row, then lowest rank.

    `row` and `column` list the matrix's entries. The columns with x > 0 must cover every row.
    """
    in_use = x[column] > 0
    row, column = row[in_use], column[in_use]
    length = np.bincount(column, minlength=len(x))
    used = np.flatnonzero(length)
    order = used[np.lexsort((rank[used], cost[used] / length[used], -x[used]))]
    rows_by_column = row[np.argsort(column, kind="stable")]
    height = int(row.max(initial=-1)) + 1
    return cover_in_order(order, offsets_of(length), rows_by_column, height)


@kernel
def cover_in_order(order: Array, starts: Array, rows: Array, height: int) -> Array:
    """Which columns to take, trying them in this order. None of them could be left out."""
    taken = np.zeros(len(starts) - 1, np.bool_)
    covers = np.zeros(height, np.int64)
    for column in order:  # take a column if one of its rows has no cover yet
        for row in rows[starts[column] : starts[column + 1]]:
            taken[column] |= covers[row] == 0
        if taken[column]:
            for row in rows[starts[column] : starts[column + 1]]:
                covers[row] += 1
    for column in order[::-1]:  # and give it back if later ones cover them all
        if taken[column]:
            taken[column] = False
            for row in rows[starts[column] : starts[column + 1]]:
                taken[column] |= covers[row] == 1
            if not taken[column]:
                for row in rows[starts[column] : starts[column + 1]]:
                    covers[row] -= 1
    return taken
