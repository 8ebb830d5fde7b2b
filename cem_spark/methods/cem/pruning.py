"""Compiled steps from one follower's reposts to the blocks of the LP.

A row is a repost's constraint and a column is a candidate source. Every step is linear in the
number of (repost, source) entries, except the search for supersets.
"""

from typing import NamedTuple

import numpy as np

from cem_spark.arrays import Array
from cem_spark.compiling import kernel, step
from cem_spark.trace.views import Reposts

FIXED_PAIR = np.dtype([(name, np.int32) for name in ("follower", "source", "m")])
BLOCK = np.dtype([(name, np.int32) for name in ("follower", "height", "width")])
COLUMN = np.dtype([(name, np.int32) for name in ("source", "m", "length")])


class Pruned(NamedTuple):
    pairs_by_m: Array  # all active pairs
    block_of: Array  # each repost's block, or -1 if its constraint was pruned
    fixed: Array  # FIXED_PAIR: sigma = 1 at any cost
    blocks: Array  # BLOCK: those that have a choice
    columns: Array  # COLUMN: theirs, in tie-break order
    rows: Array  # that each column covers, end to end


@step
def _list_rows(
    member: Array, reposts: Reposts, first: int, last: int, seen: Array
) -> tuple[Array, Array, Array]:
    """Rows as lists of columns (bounds, entries), the author first, and each column's user.

    Sources in one row only are interchangeable, so each row lists just its best-ranked.
    `seen` is scratch space by user, 0 before and after: a count, then -1 - the user's column.
    """
    total = 0
    for r in range(first, last):
        total += 1 + reposts.high[r] - reposts.low[r]
        seen[member[reposts.author[r]]] += 2  # authors rank by more than their id
        for user in member[reposts.low[r] : reposts.high[r]]:
            seen[np.uint32(user)] += 1
    bounds = np.zeros(last - first + 1, np.int64)
    entries, source = np.empty(total, np.int32), np.empty(total, np.int32)
    columns = filled = 0
    for r in range(first, last):
        low, best = reposts.low[r], len(seen)
        for k in range(low - 1, reposts.high[r]):
            user = np.uint32(member[k if k >= low else reposts.author[r]])
            if seen[user] == 1:
                seen[user] = 0
                best = min(best, int(user))
                continue
            if seen[user] > 0:
                seen[user], source[columns] = -1 - columns, user
                columns += 1
            entries[filled] = -1 - seen[user]
            filled += 1
        if best < len(seen):
            entries[filled], source[columns] = columns, best
            columns += 1
            filled += 1
        bounds[r - first + 1] = filled
    for c in range(columns):
        seen[source[c]] = 0
    return bounds, entries[:filled], source[:columns]


@step
def _transpose(bounds: Array, entries: Array, alive: Array, columns: int) -> tuple[Array, Array]:
    """Columns as ascending lists of their living rows."""
    starts = np.zeros(columns + 2, np.int64)
    for r in range(len(alive)):
        if alive[r]:
            for k in range(bounds[r], bounds[r + 1]):
                starts[entries[k] + 2] += 1
    for c in range(columns):
        starts[c + 2] += starts[c + 1]
    rows = np.empty(starts[-1], np.int32)
    for r in range(len(alive)):
        if alive[r]:
            for k in range(bounds[r], bounds[r + 1]):
                rows[starts[entries[k] + 1]] = r
                starts[entries[k] + 1] += 1
    return starts[:-1], rows


@step
def _has_row(starts: Array, rows: Array, column: int, row: int) -> bool:
    low, high = starts[column], starts[column + 1]
    while low < high:
        middle = (low + high) // 2
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return bool(low < starts[column + 1] and rows[low] == row)


@step
def _drop_supersets(bounds: Array, entries: Array, starts: Array, rows: Array, alive: Array) -> int:
    """Kill each row that contains another, and return how many. Of equal rows the first lives."""
    dropped = 0
    for a in range(len(alive)):
        if not alive[a]:
            continue
        rarest = entries[bounds[a]]
        for k in range(bounds[a], bounds[a + 1]):
            c = entries[k]
            if starts[c + 1] - starts[c] < starts[rarest + 1] - starts[rarest]:
                rarest = c
        for b in rows[starts[rarest] : starts[rarest + 1]]:
            if b == a or not alive[b] or bounds[b + 1] - bounds[b] < bounds[a + 1] - bounds[a]:
                continue
            k = bounds[a]
            while k < bounds[a + 1] and _has_row(starts, rows, entries[k], b):
                k += 1
            if k == bounds[a + 1]:
                alive[b] = False
                dropped += 1
    return dropped


@step
def _best_of_twins(starts: Array, rows: Array, m: Array, rank: Array) -> Array:
    """The best-ranked of each set of columns with the same rows and the same M."""
    size = 4
    while size < 2 * len(m):
        size *= 2
    table = np.full(size, -1, np.int32)
    best = np.empty(len(m), np.int64)
    found = 0
    for c in range(len(m)):
        length = starts[c + 1] - starts[c]
        if length == 0:
            continue
        h = np.int64(m[c])
        for k in range(starts[c], starts[c + 1]):
            h = ((h + rows[k]) * 2654435761 + 1) & 0x7FFFFFFF
        h = (h ^ (h >> 15)) & (size - 1)
        while table[h] >= 0:
            twin = best[table[h]]
            same = m[twin] == m[c] and starts[twin + 1] - starts[twin] == length
            k = 0
            while same and k < length:
                same = rows[starts[twin] + k] == rows[starts[c] + k]
                k += 1
            if same:
                break
            h = (h + 1) & (size - 1)
        if table[h] < 0:
            table[h] = found
            best[found] = c
            found += 1
        elif rank[c] < rank[best[table[h]]]:
            best[table[h]] = c
    return best[:found]


@step
def _root(parent: Array, row: int) -> int:
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@step
def _components(starts: Array, rows: Array, columns: Array, alive: Array) -> tuple[Array, int]:
    """Each row's block (-1 if pruned), numbered by first row, and the number of blocks."""
    parent = np.arange(len(alive))
    for c in columns:
        a = _root(parent, int(rows[starts[c]]))
        for k in range(starts[c] + 1, starts[c + 1]):
            b = _root(parent, int(rows[k]))
            parent[max(a, b)] = min(a, b)
            a = min(a, b)
    block = np.full(len(alive), -1, np.int64)
    blocks = 0
    for r in range(len(alive)):
        if alive[r]:
            root = _root(parent, r)
            block[r] = blocks if root == r else block[root]
            blocks += root == r
    return block, blocks


@step
def _by_block(
    starts: Array, rows: Array, columns: Array, block: Array, count: int
) -> tuple[Array, Array]:
    """Each block's columns: their bounds, and the columns end to end."""
    bounds, grouped = np.zeros(count + 2, np.int64), np.empty(len(columns), np.int64)
    for c in columns:
        bounds[block[rows[starts[c]]] + 2] += 1
    for b in range(count):
        bounds[b + 2] += bounds[b + 1]
    for c in columns:
        b = block[rows[starts[c]]]
        grouped[bounds[b + 1]] = c
        bounds[b + 1] += 1
    return bounds, grouped


@step
def _fix(fixed: Array, length: int, follower: int, source: int, m: int) -> int:
    fixed[length].follower, fixed[length].source, fixed[length].m = follower, source, m
    return length + 1


@kernel
def prune(member: Array, reposts: Reposts, followers: Array, users: int) -> Pruned:
    """Count M, prune the constraints and cut them into blocks, for every follower."""
    total = len(reposts.low)
    work = total
    for r in range(total):
        work += reposts.high[r] - reposts.low[r]
    # Sized for the worst case: pages that are never written cost no memory.
    pairs_by_m = np.zeros(total + 2, np.int64)
    block_of = np.full(total, -1, np.int64)
    fixed, blocks = np.empty(total, FIXED_PAIR), np.empty(total, BLOCK)
    columns, cells = np.empty(work, COLUMN), np.empty(work, np.int32)
    n_fixed = n_open = n_columns = n_cells = n_blocks = 0
    seen = np.zeros(users, np.int32)

    for f in range(len(followers) - 1):
        first, last = followers[f], followers[f + 1]
        follower = reposts.follower[first]
        if last - first == 1:
            pairs_by_m[1] += reposts.before[first]
            n_fixed = _fix(fixed, n_fixed, follower, member[reposts.author[first]], 1)
            if reposts.before[first] > 1:
                block_of[first] = n_blocks
                n_blocks += 1
            continue

        bounds, entries, source = _list_rows(member, reposts, first, last, seen)
        m = np.zeros(len(source), np.int32)
        for c in entries:
            m[c] += 1
        for met in m:
            pairs_by_m[met] += 1
        # Lower is better: authored more of the follower's reposts, then the user's own rank.
        rank = source.astype(np.int64)
        forced = np.zeros(len(source), np.bool_)
        for r in range(last - first):
            author = entries[bounds[r]]
            rank[author] -= users
            pairs_by_m[1] += reposts.before[first + r] - (bounds[r + 1] - bounds[r])
            if reposts.before[first + r] == 1 and not forced[author]:
                forced[author] = True
                n_fixed = _fix(fixed, n_fixed, follower, source[author], m[author])
        alive = np.ones(last - first, np.bool_)
        for r in range(last - first):
            for k in range(bounds[r], bounds[r + 1]):
                if forced[entries[k]]:
                    alive[r] = False
                    break

        starts, rows = _transpose(bounds, entries, alive, len(source))
        if _drop_supersets(bounds, entries, starts, rows, alive):
            starts, rows = _transpose(bounds, entries, alive, len(source))
        kept = _best_of_twins(starts, rows, m, rank)
        block, count = _components(starts, rows, kept, alive)

        height = np.zeros(count, np.int32)
        local = np.empty(last - first, np.int32)
        for r in range(last - first):
            if alive[r]:
                local[r] = height[block[r]]
                height[block[r]] += 1
                block_of[first + r] = n_blocks + block[r]
        n_blocks += count
        first_column, kept = _by_block(starts, rows, kept, block, count)
        for b in range(count):
            low, high = first_column[b], first_column[b + 1]
            if high - low == 1:
                n_fixed = _fix(fixed, n_fixed, follower, source[kept[low]], m[kept[low]])
            else:
                entry = blocks[n_open]
                entry.follower, entry.height, entry.width = follower, height[b], high - low
                n_open += 1
                for k in np.argsort(rank[kept[low:high]]):
                    c, column = kept[low + k], columns[n_columns]
                    column.source, column.m = source[c], m[c]
                    column.length = starts[c + 1] - starts[c]
                    n_columns += 1
                    for row in rows[starts[c] : starts[c + 1]]:
                        cells[n_cells] = local[row]
                        n_cells += 1
    return Pruned(
        pairs_by_m=pairs_by_m,
        block_of=block_of,
        fixed=fixed[:n_fixed],
        blocks=blocks[:n_open],
        columns=columns[:n_columns],
        rows=cells[:n_cells],
    )
