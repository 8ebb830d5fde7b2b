"""Independent blocks of a covering LP: the least cost · x, where each row's x sum to >= 1."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, offsets_of


class Matrix(NamedTuple):
    """The blocks end to end, column by column."""

    first_row: Array  # (blocks + 1,)
    first_column: Array  # (blocks + 1,)
    starts: Array  # (columns + 1,) into `rows`
    rows: Array  # that each column covers, numbered within its block

    @staticmethod
    def of(height: Array, width: Array, length: Array, rows: Array) -> "Matrix":
        """From each block's rows and columns, and the number of rows that each column covers."""
        return Matrix(
            offsets_of(height), offsets_of(width), offsets_of(length), rows.astype(np.uint32)
        )


def transposed(starts: Array, cells: Array, lines: Array, across: Array) -> tuple[Array, Array]:
    """Each block's rows as its columns, or its columns as its rows.

    Block b has lines[b] lists, of numbers below across[b]. `starts` cuts `cells` into all those
    lists, and the result is the starts and the cells of the lists the other way round.
    """
    first_line, first_place = offsets_of(lines), offsets_of(across)
    cells_of_block = np.diff(starts[first_line])
    places = cells + np.repeat(first_place[:-1].astype(np.int32), cells_of_block)
    shape = first_line[-1], first_place[-1]
    turned = csr_matrix((np.ones(len(cells), bool), places, starts), shape).tocsc()
    within_block = turned.indices - np.repeat(first_line[:-1].astype(np.int32), cells_of_block)
    return turned.indptr.astype(np.int64), within_block
