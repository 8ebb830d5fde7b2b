"""Pairs that nothing but their rank tells apart."""

import numpy as np

from cem_spark.arrays import Array, Lists
from cem_spark.compiling import kernel, step


@step
def _are_duplicates(covered: Lists, m: Array, a: int, b: int) -> bool:
    first, second = covered.bounds[a], covered.bounds[b]
    length = covered.bounds[a + 1] - first
    if m[a] != m[b] or covered.bounds[b + 1] - second != length:
        return False
    k = 0
    while k < length and covered.values[first + k] == covered.values[second + k]:
        k += 1
    return bool(k == length)


@kernel
def best_of_duplicates(covered: Lists, m: Array, rank: Array, first_pair: Array) -> Array:
    """By pair, whether it is the best-ranked of those that cover the same constraints with one M.

    `first_pair` has the bounds of each follower's pairs.
    """
    kept = np.zeros(len(m), np.bool_)
    for f in range(len(first_pair) - 1):
        size = 4
        while size < 2 * (first_pair[f + 1] - first_pair[f]):
            size *= 2
        best = np.full(size, -1, np.int32)  # a hash table, by the pair's constraints and M
        for pair in range(first_pair[f], first_pair[f + 1]):
            if covered.bounds[pair] == covered.bounds[pair + 1]:
                continue
            slot = np.int64(m[pair])
            for k in range(covered.bounds[pair], covered.bounds[pair + 1]):
                slot = ((slot + covered.values[k]) * 2654435761 + 1) & 0x7FFFFFFF
            slot = (slot ^ (slot >> 15)) & (size - 1)
            while best[slot] >= 0 and not _are_duplicates(covered, m, best[slot], pair):
                slot = (slot + 1) & (size - 1)
            if best[slot] < 0 or rank[pair] < rank[best[slot]]:
                if best[slot] >= 0:
                    kept[best[slot]] = False
                best[slot], kept[pair] = pair, True
    return kept
