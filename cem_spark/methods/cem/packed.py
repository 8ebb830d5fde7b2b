"""Many followers' constraints in one row of bytes, with their sigma, and the kernel that solves it.

Workers keep nothing between passes, so the solver's state travels in the data. It is packed because
`mapPartitions` moves bytes whole, and lists value by value.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cem_spark.arrays import (
    Array,
    flat,
    from_binary,
    narrow,
    nested,
    numbers,
    offsets_of,
    owners,
    run_starts,
    with_columns,
)
from cem_spark.compiling import kernel
from cem_spark.lp.matrix import Matrix
from cem_spark.lp.solver import Solution, minimise
from cem_spark.methods.cem.histogram import HISTOGRAM, deltas
from cem_spark.methods.cem.model import AnyCosts, EqualCosts, cost_of_pairs
from cem_spark.methods.cem.shortcuts import Shortcuts, cost_by_m
from cem_spark.serialising import (
    arrays_from_bytes,
    arrays_to_bytes,
    table_from_bytes,
    table_to_bytes,
)
from cem_spark.spark import frames

PACKED = pa.schema([("constraints", pa.binary()), ("solution", pa.binary())])
SOLVED = pa.schema(
    [
        *PACKED,
        ("deltas", pa.list_(pa.struct(list(HISTOGRAM)))),  # of the pairs in use, now or before
        ("whole", pa.bool_()),  # at equal costs, every sigma of these followers came out 0 or 1
        ("solved", pa.int64()),  # the blocks that needed SCIP
        ("seconds", pa.float64()),
    ]
)


@dataclass(frozen=True)
class Followers:
    """Rows of CONSTRAINTS, with the sigma of their pairs. A pair is a column of the LP."""

    constraints: pa.Table
    solution: Solution

    @staticmethod
    def unpack(packed: frames.Record) -> "Followers":
        solution = arrays_from_bytes(Solution, packed["solution"])
        return Followers(table_from_bytes(packed["constraints"]), solution)

    def pack(self) -> frames.Record:
        return {
            "constraints": table_to_bytes(self.constraints),
            "solution": arrays_to_bytes(self.solution),
        }

    def values(self, name: str) -> Array:
        """One of the lists, with all followers' end to end."""
        return numbers(flat(self.constraints[name])[1])

    def bounds(self, name: str) -> Array:
        return flat(self.constraints[name])[0]

    def matrix(self) -> Matrix:
        m, explains = self.values("m").astype(np.int32), self.values("explains").astype(np.int32)
        starts, rows = _unpruned(
            self.bounds("m"), self.bounds("row"), m, explains, self.values("row")
        )
        heights, widths = self.values("height"), self.values("width")
        return Matrix(offsets_of(heights), offsets_of(widths), starts, rows)

    def cost(self, costs: AnyCosts) -> Array:
        """Each pair's cost at its present sigma, in `costs.unit`."""
        m, src = self.values("m").astype(np.int64), self.values("src")
        dst, sigma = numbers(self.constraints["dst"])[owners(self.bounds("m"))], np.zeros(len(m))
        sigma[self.solution.column] = self.solution.x
        return cost_of_pairs(costs, src, dst, m, sigma) / costs.unit

    def only(self, chosen: Array, solution: Solution) -> Solution:
        """The part of a solution that belongs to the `chosen` followers."""
        columns = np.repeat(chosen, np.diff(self.bounds("m")))
        rows = np.repeat(chosen[owners(self.bounds("height"))], self.values("height"))
        renumbered, used = np.cumsum(columns) - 1, columns[solution.column]
        return Solution(
            column=renumbered[solution.column[used]],
            x=solution.x[used],
            basic=renumbered[solution.basic[columns[solution.basic]]],
            tight=solution.tight[rows],
        )


@kernel
def _unpruned(
    first_pair: Array, first_repost: Array, m: Array, explains: Array, row: Array
) -> tuple[Array, Array]:
    """The rows of the LP that each pair covers, as `Matrix.starts` and `Matrix.rows`."""
    starts, rows = np.zeros(len(m) + 1, np.int64), np.empty(len(explains), np.uint32)
    entry = filled = 0
    for f in range(len(first_pair) - 1):
        row_of = row[first_repost[f] : first_repost[f + 1]]
        for pair in range(first_pair[f], first_pair[f + 1]):
            for repost in explains[entry : entry + m[pair]]:
                rows[filled] = row_of[repost]
                filled += row_of[repost] >= 0
            entry, starts[pair + 1] = entry + m[pair], filled
    return starts, rows[:filled]


def pack(constraints: pa.Table) -> frames.Record:
    """These followers as one row, with sigma at 1 where a block has a single pair, else at 0."""
    # The longest lists, whose values are mostly small.
    m, explains = flat(constraints["m"]), from_binary(constraints["explains"])
    smaller = {
        "m": nested(m[0], narrow(numbers(m[1]))),
        "explains": nested(explains[0], narrow(explains[1])),
    }
    constraints = with_columns(constraints, smaller)
    heights, widths = (numbers(flat(constraints[name])[1]) for name in ("height", "width"))
    fixed, blank = offsets_of(widths)[:-1][widths == 1], Solution.blank(int(heights.sum()))
    return Followers(
        constraints, Solution(fixed, np.ones(len(fixed)), blank.basic, blank.tight)
    ).pack()


def solve(
    costs: AnyCosts, shortcuts: Shortcuts, packed: frames.Record, tallest: float = math.inf
) -> Iterator[frames.Record]:
    """These followers with the optimal sigma at `costs`: equation 18, subject to 5 and 6."""
    began, followers = time.monotonic(), Followers.unpack(packed)
    last, m = followers.solution, followers.values("m")
    cost = cost_by_m(costs, m, last.column, last.x) if shortcuts.on else followers.cost(costs)
    new, solved = minimise(followers.matrix(), cost, last, tallest)
    effort = {"solved": solved, "seconds": time.monotonic() - began}
    if not isinstance(costs, EqualCosts):
        changes: frames.Record = {"solution": arrays_to_bytes(new), "deltas": _deltas(m, last, new)}
        yield {**packed, **changes, "whole": False, **effort}
        return

    # The followers with a whole cover get a row of their own, which later passes may skip.
    is_whole = np.ones(len(followers.constraints), bool)
    is_whole[np.searchsorted(followers.bounds("m"), new.column[new.x < 1], "right") - 1] = False
    for whole in np.unique(is_whole).tolist():
        chosen = is_whole == whole
        some = Followers(followers.constraints.filter(chosen), followers.only(chosen, new))
        changes = {"deltas": _deltas(some.values("m"), followers.only(chosen, last), some.solution)}
        yield {**some.pack(), **changes, "whole": whole, **effort}
        effort = {"solved": 0, "seconds": 0.0}  # the first row has it all


def _deltas(m: Array, last: Solution, new: Solution) -> list[frames.Record]:
    both = np.sort(np.append(last.column, new.column))  # np.union1d would hash, and be slower
    used = both[run_starts(both)]
    return deltas(m[used].astype(np.int64), _sigma_at(used, new), _sigma_at(used, last)).to_pylist()


def _sigma_at(columns: Array, solution: Solution) -> Array:
    sigma = np.zeros(len(columns))
    sigma[np.searchsorted(columns, solution.column)] = solution.x
    return sigma
