"""A shard's LP, packed small, since it crosses from the JVM to Python in every pass."""

from dataclasses import dataclass

import numpy as np

from cem_spark.arrays import Array, narrow
from cem_spark.constraints.pruning import prune
from cem_spark.trace.shard import Shard


@dataclass
class Blocks:
    """The blocks that have a choice, column by column. Columns are in tie-break order."""

    pairs_by_m: Array  # all active pairs, including those never stored
    fixed_by_m: Array  # pairs with sigma = 1 at any cost
    height: Array  # (blocks,) rows
    width: Array  # (blocks,) columns
    m: Array  # (columns,)
    length: Array  # (columns,) rows that the column covers
    rows: Array  # those rows end to end, numbered within their block


@dataclass
class Labels:
    """Who the pairs of `Blocks` are. Only the end of a fit needs this."""

    fixed: Array  # (pairs, 3): follower, source, M
    follower: Array  # (blocks,)
    source: Array  # (columns,)
    block_of: Array  # (reposts,) the block of each constraint, or -1 if it was pruned


def build_blocks(shard: Shard) -> tuple[Blocks, Labels]:
    pairs_by_m, block_of, fixed, blocks, columns, rows = prune(
        shard.member, shard.reposts, shard.bounds, shard.users.num_rows
    )
    pairs_by_m = np.trim_zeros(pairs_by_m, "b").copy()
    fixed_by_m = np.bincount(fixed[:, 2], minlength=len(pairs_by_m))
    packed = (blocks[:, 1], blocks[:, 2], columns[:, 1], columns[:, 2], rows)
    return (
        Blocks(pairs_by_m, fixed_by_m, *map(narrow, packed)),
        Labels(fixed.copy(), blocks[:, 0].copy(), narrow(columns[:, 0]), block_of),
    )
