"""The pair counts M_ij and the pruned constraints, as DataFrames. Only this reads prefixes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array, Lists, as_binary, nested, offsets_of, owners
from cem_spark.compiling import kernel
from cem_spark.methods.cem.pruning import Blocks, Pairs, prune
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.methods.context import FitContext
from cem_spark.settings import TALLEST_EXACT
from cem_spark.shards import planner
from cem_spark.shards.shard import Shard
from cem_spark.spark import counters, unions
from cem_spark.spark.lists import lists_of
from cem_spark.trace import tie_break
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.tie_break import Rank

CANDIDATES_AT_ONCE = 1_000_000  # so that pruning stays within the processor's cache


@dataclass(frozen=True)
class ProblemSize:
    active_pairs: int
    constraints_before_pruning: int
    constraints_after_pruning: int
    blocks: int
    tall_blocks: int  # whose LP is approximated, unless the user asks otherwise
    shards: int


# Active pairs by M. Most can never get sigma > 0, and are only counted here. The `fixed` ones have
# sigma = 1 at any cost.
PAIR_COUNTS = pa.schema([("m", pa.int64()), ("pairs", pa.int64()), ("fixed", pa.int64())])
# One row for each follower. It has all that the LP, the repair and the edges need.
OF_REPOST = [
    ("t", pa.int64()),
    ("episode", pa.int64()),
    ("recorded", pa.bool_()),  # it has a recorded parent, who is then its only source
    ("row", pa.int32()),  # its constraint's place in its block, or -1 if that was pruned
]
OF_BLOCK = [("height", pa.int32()), ("width", pa.int32())]  # its constraints, and its pairs
OF_PAIR = [("src", pa.int32()), ("m", pa.int32())]  # block by block, best-ranked first
CONSTRAINTS = pa.schema(
    [
        ("dst", pa.int32()),
        *lists_of([*OF_REPOST, *OF_BLOCK, *OF_PAIR]),
        ("explains", pa.binary()),  # pair by pair, the M reposts that src precedes: `as_binary`
    ]
)
COUNTS = {"pair_counts": PAIR_COUNTS, "size": counters.schema_of(ProblemSize)}
PRUNED = unions.tagged_union(constraints=CONSTRAINTS, **COUNTS)


def count_and_prune(trace: Prepared, context: FitContext, shortcuts: Shortcuts) -> DataFrame:
    """The pair counts, the pruned constraints and their size, as the tagged union `PRUNED`."""
    settings = context.settings
    candidates = replace(
        shortcuts.candidates, latest=settings.max_predecessors, record=context.record
    )
    prefixes = planner.by_work(trace, candidates, settings)
    return prefixes.apply(partial(prune_shard, tie_break.rank, shortcuts), PRUNED)


def prune_shard(rank: Rank, shortcuts: Shortcuts, shard: Shard) -> Iterator[pa.Table]:
    """Count and prune in one kernel, since a dense trace could not afford to store its pairs."""
    shard, scratch = shard.with_recorded_parents_only(), np.zeros(shard.user_count, np.int32)
    by_m, fixed_by_m, constraints, blocks_with_choice = Counter[int](), Counter[int](), 0, 0
    tall = 0
    for part in shard.parts(CANDIDATES_AT_ONCE):
        pairs, blocks = prune(part, rank, shortcuts, scratch)
        yield from unions.tagged_rows(PRUNED, constraints=_constraints(part, pairs, blocks))
        is_fixed = np.diff(blocks.pairs.bounds) == 1
        tall += int(((blocks.height > TALLEST_EXACT) & ~is_fixed).sum())
        by_m.update(_counted(pairs.m))
        fixed_by_m.update(
            _counted(pairs.m[blocks.pairs.values[blocks.pairs.bounds[:-1][is_fixed]]])
        )
        by_m[1] += int(part.reposts.before.sum()) - len(pairs.of_constraint.values)  # never listed
        # The paper's count leaves out the constraints with a single variable, which fix it.
        has_choice = part.reposts.before > 1
        constraints += int(((blocks.row >= 0) & has_choice).sum())
        blocks_with_choice += int(((blocks.row == 0) & has_choice).sum())
    counts = [{"m": m, "pairs": n, "fixed": fixed_by_m[m]} for m, n in by_m.items()]
    size = ProblemSize(
        by_m.total(), shard.repost_count, constraints, blocks_with_choice, tall, shards=1
    )
    yield from unions.tagged_rows(
        PRUNED, pair_counts=pa.Table.from_pylist(counts, PAIR_COUNTS), size=counters.as_table(size)
    )


def _counted(values: Array) -> dict[int, int]:
    counts = np.bincount(values)
    return {value: int(counts[value]) for value in np.flatnonzero(counts).tolist()}


def _constraints(shard: Shard, pairs: Pairs, blocks: Blocks) -> pa.Table:
    reposts, first_repost, kept = shard.reposts, shard.bounds, blocks.pairs.values
    first_block = offsets_of(blocks.row == 0)[first_repost]
    first_pair = blocks.pairs.bounds[first_block]
    explains = _within_follower(pairs.constraints, kept, first_repost[owners(first_pair)])
    return pa.table(
        {
            "dst": reposts.follower[first_repost[:-1]],
            "t": nested(first_repost, reposts.t),
            "episode": nested(first_repost, reposts.episode),
            "recorded": nested(first_repost, reposts.parent >= 0),
            "row": nested(first_repost, blocks.row),
            "height": nested(first_block, blocks.height),
            "width": nested(first_block, np.diff(blocks.pairs.bounds)),
            "src": nested(first_pair, pairs.src[kept]),
            "m": nested(first_pair, pairs.m[kept]),
            "explains": as_binary(explains.bounds[first_pair], explains.values),
        }
    )


@kernel
def _within_follower(constraints: Lists, kept: Array, first_repost: Array) -> Lists:
    """The `kept` pairs' constraints, counted from the first of each pair's follower."""
    bounds, values = np.zeros(len(kept) + 1, np.int64), np.empty_like(constraints.values)
    filled = 0
    for i, pair in enumerate(kept):
        for k in range(constraints.bounds[pair], constraints.bounds[pair + 1]):
            values[filled] = constraints.values[k] - first_repost[i]
            filled += 1
        bounds[i + 1] = filled
    return Lists(bounds, values[:filled])
