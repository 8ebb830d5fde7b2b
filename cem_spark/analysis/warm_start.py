"""Communities that start from the previous run's, so that they keep their numbers.

Gains are those of modularity, counted in edges. There are three steps, here on arrays, and in
`warm_start_on_spark.py` for a graph that is too large for one task:

1. A returning user starts at *home*, their previous community. A new user starts where most of the
   returning users do whom a fresh run of Louvain's method groups with them.
2. A fresh community that is none of the previous ones becomes a new one, if that gains enough.
3. Users move to the community that gains the most, but leave home only for a clear gain.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array

ROUNDS = 6  # in each, half of the users may move; two that move at once may only swap places
# Leaving home must gain more than one edge. Where over MOVERS of the returning users would then
# leave, as the fit's noise can make them, it must gain up to two. The margins are tried in turn.
MARGINS, MOVERS = np.linspace(1, 2, 101), 0.05
GROUP_MARGIN = 0.5  # what a new community must gain for each returning user, besides one edge


def margin_for(leaving: Mapping[int, int], returning: int) -> float:
    """`leaving[k]` is the number of users whose gain exceeds exactly k of the MARGINS."""
    for k, margin in enumerate(MARGINS):
        if sum(users for exceeded, users in leaving.items() if exceeded > k) <= MOVERS * returning:
            return float(margin)
    return float(MARGINS[-1])


def labels_from(weights: csr_matrix, fresh: Array, previous: Array) -> Array:
    """Each node's previous number, or a negative label. `previous` is 0 for a new user."""
    labels, is_known = _start(fresh, previous)
    returning = np.bincount(fresh, previous > 0)
    forms = ~is_known & (_gain_of_forming(weights, fresh, labels) > 1 + GROUP_MARGIN * returning)
    labels = np.where(forms[fresh], -1 - fresh, labels)
    return _moved(weights, labels, has_home=labels == previous)


def _start(fresh: Array, previous: Array) -> tuple[Array, Array]:
    """The labels, and whether each fresh community is mostly a previous one, and that mostly it."""
    returns = previous > 0
    numbers, old = np.unique(np.append(previous, 0), return_inverse=True)
    shared = csr_matrix((returns * 1.0, (fresh, old[:-1])), (fresh.max() + 1, len(numbers)))
    commonest, most = _best_of_rows(shared)
    old_sizes = np.bincount(old[:-1], minlength=len(numbers))
    is_known = 2 * most > np.maximum(np.bincount(fresh), old_sizes[commonest])
    for_new_users = np.where(most > 0, numbers[commonest], -1 - np.arange(len(most)))
    return np.where(returns, previous, for_new_users[fresh]), is_known


def _gain_of_forming(weights: csr_matrix, fresh: Array, labels: Array) -> Array:
    """For each fresh community, if its users alone left their `labels` to form it."""
    links, degree = weights.tocoo(), np.asarray(weights.sum(axis=1)).ravel()
    together, alike = (group[links.row] == group[links.col] for group in (fresh, labels))
    inner = links.data * ((together & ~alike) / 2 - (alike & ~together))
    old = np.unique(labels, return_inverse=True)[1]
    taken = csr_matrix((degree, (fresh, old))).tocoo()
    left = taken.data * (taken.data - 2 * np.bincount(old, degree)[taken.col])
    count = fresh.max() + 1
    squares = np.bincount(fresh, degree) ** 2 + np.bincount(taken.row, left, count)
    return np.asarray(np.bincount(fresh[links.row], inner, count) - squares / (2 * degree.sum()))


def _moved(weights: csr_matrix, labels: Array, has_home: Array) -> Array:
    names, start = np.unique(labels, return_inverse=True)
    links, degree = weights.tocoo(), np.asarray(weights.sum(axis=1)).ravel()
    nodes, label, random = np.arange(len(labels)), start, np.random.default_rng(0)
    for turn in range(ROUNDS):
        if turn % 2 == 0:
            half = random.integers(2, size=len(nodes))
        # A node's own label and its first are on offer too, with no weight.
        offers = np.concatenate([label[links.col], label, start])
        to = np.concatenate([links.row, nodes, nodes])
        gains = csr_matrix((np.append(links.data, np.zeros(2 * len(nodes))), (to, offers)))
        node = np.repeat(nodes, np.diff(gains.indptr))
        others = np.bincount(label, degree, len(names))[gains.indices]
        others -= degree[node] * (gains.indices == label[node])
        gains.data -= degree[node] * others / degree.sum()
        best, gain = _best_of_rows(gains)
        lead = gain - gains.data[gains.indices == start[node]]
        exceeded = np.bincount(np.searchsorted(MARGINS, lead[has_home]))
        margin = margin_for(dict(enumerate(exceeded)), has_home.sum())
        chosen = np.where(has_home & (lead <= margin), start, best)
        label = np.where(half == turn % 2, chosen, label)
    return np.asarray(names[label])


def _best_of_rows(matrix: csr_matrix) -> tuple[Array, Array]:
    """The column and the value of each row's largest stored entry. No row may be empty."""
    starts = matrix.indptr[:-1]
    largest = np.maximum.reduceat(matrix.data, starts)
    is_largest = matrix.data == np.repeat(largest, np.diff(matrix.indptr))
    return np.maximum.reduceat(np.where(is_largest, matrix.indices, 0), starts), largest
