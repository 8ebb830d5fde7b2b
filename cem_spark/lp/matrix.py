"""Independent blocks of a covering LP: the least cost · x, where each row's x sum to >= 1."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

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

    def block(self, number: int) -> csc_array:
        """One block, with a 1 where a column covers a row."""
        low, high = self.first_column[number : number + 2]
        starts = self.starts[low : high + 1]
        rows = self.rows[starts[0] : starts[-1]].astype(np.int64)
        height = self.first_row[number + 1] - self.first_row[number]
        return csc_array((np.ones(len(rows)), rows, starts - starts[0]), shape=(height, high - low))
