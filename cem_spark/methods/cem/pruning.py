"""From some followers' reposts to the blocks of the LP, in four steps: see `prune`.

Each repost is a constraint (equation 5), and each pair of a candidate source and a follower is a
variable. Every step is linear in the number of (constraint, pair) entries, except the search for
supersets.
"""

from typing import NamedTuple

import numpy as np

from cem_spark.arrays import Array, Lists
from cem_spark.compiling import kernel, step
from cem_spark.methods.cem.duplicates import best_of_duplicates
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.shards.shard import Shard
from cem_spark.trace.tie_break import Rank


class Pairs(NamedTuple):
    """The pairs of some followers, one follower after the other."""

    src: Array
    m: Array
    authored: Array  # how many of the M episodes src wrote
    first: Array  # (followers + 1,) the bounds of each follower's pairs
    of_constraint: Lists  # each constraint's pairs
    constraints: Lists  # each pair's M constraints, ascending


class Blocks(NamedTuple):
    """The blocks of some followers, in the order of their first constraints."""

    block: Array  # by constraint; -1 if it was pruned
    row: Array  # by constraint: its place in that block, or -1
    height: Array  # by block: its constraints
    pairs: Lists  # by block: its pairs, best-ranked first


def prune(
    shard: Shard, rank_of: Rank, shortcuts: Shortcuts, scratch: Array
) -> tuple[Pairs, Blocks]:
    """The shard's pairs and its blocks. `scratch` has a 0 for each user, before and after."""
    # 1. Count M.
    pairs = count_pairs(shortcuts.sources(shard, scratch), shard.bounds, scratch)
    # 2. Rank the pairs, for ties.
    rank = rank_of(pairs.src.astype(np.int64), pairs.authored.astype(np.int64))
    # 3. Drop the constraints that others imply, and the pairs that another can stand for.
    needed = needed_constraints(pairs.of_constraint, pairs.constraints, shard.reposts.before)
    covered = only_needed(pairs.constraints, needed)
    is_best = best_of_duplicates(covered, pairs.m, rank, pairs.first)
    kept, order = shortcuts.columns(covered, is_best, rank)
    # 4. Split what is left into connected blocks.
    return pairs, connected_blocks(covered, kept, order, needed)


@step
def _transposed(lists: Lists, lengths: Array) -> Lists:
    """For each value, the lists that hold it. `lengths` says how many those are."""
    bounds = np.zeros(len(lengths) + 1, np.int64)
    for value in range(1, len(lengths)):
        bounds[value + 1] = bounds[value] + lengths[value - 1]  # its start, until it is filled
    holders = np.empty(len(lists.values), np.int32)
    for holder in range(len(lists.bounds) - 1):
        for value in lists.values[lists.bounds[holder] : lists.bounds[holder + 1]]:
            holders[bounds[value + 1]] = holder
            bounds[value + 1] += 1
    return Lists(bounds, holders)


@kernel
def count_pairs(sources: Lists, followers: Array, slot: Array) -> Pairs:
    """M_ij: in how many of j's reposts i is a candidate. `slot` is scratch space, as in `prune`."""
    most = len(sources.values)
    src, m, authored = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.int32)
    entries, first = np.empty(most, np.int32), np.zeros(len(followers), np.int64)
    count = 0
    for f in range(len(followers) - 1):
        for k in range(sources.bounds[followers[f]], sources.bounds[followers[f + 1]]):
            user = np.uint32(sources.values[k])
            if slot[user] == 0:
                src[count], m[count], authored[count] = user, 0, 0
                count += 1
                slot[user] = count
            entries[k] = slot[user] - 1
            m[entries[k]] += 1
        for r in range(followers[f], followers[f + 1]):
            authored[entries[sources.bounds[r]]] += 1
        for pair in range(first[f], count):
            slot[src[pair]] = 0
        first[f + 1] = count
    of_constraint = Lists(sources.bounds, entries)
    constraints = _transposed(of_constraint, m[:count])
    return Pairs(src[:count], m[:count], authored[:count], first, of_constraint, constraints)


@kernel
def only_needed(constraints: Lists, needed: Array) -> Lists:
    """Each pair's constraints, without those that were pruned."""
    bounds, values = np.zeros_like(constraints.bounds), np.empty_like(constraints.values)
    filled = 0
    for pair in range(len(bounds) - 1):
        for k in range(constraints.bounds[pair], constraints.bounds[pair + 1]):
            values[filled] = constraints.values[k]
            filled += needed[constraints.values[k]]
        bounds[pair + 1] = filled
    return Lists(bounds, values[:filled])


@step
def _holds(lists: Lists, which: int, value: int) -> bool:
    low, high = lists.bounds[which], lists.bounds[which + 1]
    while low < high:
        middle = (low + high) // 2
        if lists.values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < lists.bounds[which + 1] and lists.values[low] == value)


@step
def _drop_supersets(of_constraint: Lists, constraints: Lists, needed: Array) -> None:
    """A constraint that has all pairs of another is implied by it. Of equals the first stays."""
    bounds, pairs, starts = of_constraint.bounds, of_constraint.values, constraints.bounds
    for a in range(len(needed)):
        if not needed[a]:
            continue
        rarest = pairs[bounds[a]]
        for pair in pairs[bounds[a] : bounds[a + 1]]:
            if starts[pair + 1] - starts[pair] < starts[rarest + 1] - starts[rarest]:
                rarest = pair
        for b in constraints.values[starts[rarest] : starts[rarest + 1]]:
            if b == a or not needed[b] or bounds[b + 1] - bounds[b] < bounds[a + 1] - bounds[a]:
                continue
            k = bounds[a]
            while k < bounds[a + 1] and _holds(constraints, pairs[k], b):
                k += 1
            if k == bounds[a + 1]:
                needed[b] = False


@kernel
def needed_constraints(of_constraint: Lists, constraints: Lists, predecessors: Array) -> Array:
    """By constraint, whether no other implies it."""
    needed = np.ones(len(predecessors), np.bool_)
    # One with a single variable fixes sigma = 1, which satisfies all others with that pair.
    for r in range(len(needed)):
        if needed[r] and predecessors[r] == 1:
            pair = of_constraint.values[of_constraint.bounds[r]]
            for other in constraints.values[
                constraints.bounds[pair] : constraints.bounds[pair + 1]
            ]:
                needed[other] = other == r
    _drop_supersets(of_constraint, constraints, needed)
    return needed


@step
def _root(parent: Array, row: int) -> int:
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@step
def _components(covered: Lists, pairs: Array, needed: Array) -> tuple[Array, Array, Array]:
    """Each constraint's block and its row there, and each block's height."""
    parent = np.arange(len(needed))
    for pair in pairs:
        a = _root(parent, int(covered.values[covered.bounds[pair]]))
        for k in range(covered.bounds[pair] + 1, covered.bounds[pair + 1]):
            b = _root(parent, int(covered.values[k]))
            parent[max(a, b)] = min(a, b)
            a = min(a, b)
    block, row = np.full(len(needed), -1, np.int32), np.full(len(needed), -1, np.int32)
    height, count = np.zeros(len(needed), np.int32), 0
    for r in range(len(needed)):
        if needed[r]:
            root = _root(parent, r)
            block[r] = count if root == r else block[root]
            count += root == r
            row[r] = height[block[r]]
            height[block[r]] += 1
    return block, row, height[:count]


@kernel
def connected_blocks(covered: Lists, pairs: Array, rank: Array, needed: Array) -> Blocks:
    """Constraints are in one block if some of the kept `pairs` link them."""
    block, row, height = _components(covered, pairs, needed)
    block_of_pair, width = np.empty(len(pairs), np.int32), np.zeros(len(height), np.int32)
    for i, pair in enumerate(pairs):
        block_of_pair[i] = block[covered.values[covered.bounds[pair]]]
        width[block_of_pair[i]] += 1
    bounds, members = _transposed(Lists(np.arange(len(pairs) + 1), block_of_pair), width)
    ordered = pairs[members]
    for b in range(len(width)):
        if width[b] > 1:
            own = ordered[bounds[b] : bounds[b + 1]]
            own[:] = own[np.argsort(rank[own])]
    return Blocks(block, row, height, Lists(bounds, ordered))
