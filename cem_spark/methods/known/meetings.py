"""How much each follower had to do with each other user in the trace, in both directions."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, offsets_of, owners, ranges
from cem_spark.shards.shard import Shard

NEAREST = 50  # of the users before and after a repost, so that the work is linear in the reposts
FIRST_REPOSTERS = 1000  # of a follower's own post


class Meetings(NamedTuple):
    """A row for each follower, and a column for each user of the trace."""

    later: csr_matrix  # only those who came after the follower
    both: csr_matrix  # the roots of the sums of both directions


def meetings_of(whole: Shard, followers: Array) -> Meetings:
    """`whole` has whole episodes, and the rows of just these `followers`, who ascend.

    A user counts their share of a repost's predecessors, and 1 more as its author.
    """
    rows, shape = whole.reposts, (len(followers), whole.user_count)
    follower, is_repost = np.searchsorted(followers, rows.follower), rows.before > 0

    def summed(row: Array, place: Array, weight: Array) -> csr_matrix:
        other = whole.member[place] != rows.follower[row]  # one who ties counts as coming later
        return csr_matrix(
            (weight[other], (follower[row[other]], whole.member[place[other]])), shape
        )

    reposts = np.flatnonzero(is_repost)
    of_authors = summed(reposts, rows.author[reposts], 1 + 1 / rows.before[reposts])
    row, place = _spans(np.maximum(rows.low, rows.high - NEAREST), rows.high)
    earlier = of_authors + summed(row, place, 1 / rows.before[row])

    first = np.maximum(rows.high, rows.author + 1)
    reach = np.where(is_repost, NEAREST, FIRST_REPOSTERS)
    row, place = _spans(first, np.minimum(rows.end, first + reach))
    later = summed(row, place, 1 / (place - rows.author[row]) + ~is_repost[row])
    return Meetings(later, (earlier + later).sqrt())


def _spans(low: Array, high: Array) -> tuple[Array, Array]:
    """Each place from `low` up to `high`, with the row that it belongs to."""
    return owners(offsets_of(np.maximum(high - low, 0))), ranges(low, high)


def largest(matrix: csr_matrix, count: int) -> csr_matrix:
    """Each row's `count` largest entries. The lower column wins a tie."""
    row = owners(matrix.indptr)
    order = np.lexsort((matrix.indices, -matrix.data, row))
    kept = order[np.arange(len(row)) - matrix.indptr[row] < count]
    return csr_matrix((matrix.data[kept], (row[kept], matrix.indices[kept])), matrix.shape)


def unit_rows(matrix: csr_matrix) -> csr_matrix:
    """Each row at length 1, so that a product of two is their cosine."""
    row = owners(matrix.indptr)
    length = np.sqrt(np.bincount(row, matrix.data**2, matrix.shape[0]))
    return csr_matrix((matrix.data / length[row], matrix.indices, matrix.indptr), matrix.shape)
