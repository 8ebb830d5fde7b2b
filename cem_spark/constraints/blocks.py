"""A shard's pair counts and its pruned constraints, in the blocks that the LP solves."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, flat, latest, nested, numbers, offsets_of, run_starts
from cem_spark.constraints.pairs import chunks
from cem_spark.constraints.pruning import prune
from cem_spark.spark import frames
from cem_spark.trace.shard import Shard

WORK_AT_ONCE = 20_000_000  # so that memory does not grow with a shard's work
# Active pairs by M. Most can never get sigma > 0, and are only counted here.
PAIR_COUNTS = pa.schema([("m", pa.int64()), ("pairs", pa.int64()), ("fixed", pa.int64())])
# The pairs with sigma = 1 at any cost.
FIXED = pa.schema([("shard", pa.int32()), *((name, pa.int64()) for name in ("src", "dst", "m"))])
BLOCK_KEY = [("follower", pa.string()), ("block", pa.int32())]  # the same under any partitioning
# The blocks that have a choice. A constraint lists positions in `sources`, which is in
# tie-break order.
CONSTRAINTS = pa.schema(
    [
        *BLOCK_KEY,
        ("shard", pa.int32()),
        ("dst", pa.int64()),
        ("sources", pa.list_(pa.int64())),
        ("m", pa.list_(pa.int32())),
        ("constraints", pa.list_(pa.list_(pa.int32()))),
    ]
)
PRUNED = frames.several(
    pair_counts=PAIR_COUNTS, fixed=FIXED, constraints=CONSTRAINTS, counts=frames.COUNTS
)


@dataclass
class Blocks:
    """Some blocks, column by column. A row is a constraint and a column is a source."""

    height: Array  # (blocks,) rows
    width: Array  # (blocks,) columns
    m: Array  # (columns,)
    length: Array  # (columns,) rows that the column covers
    rows: Array  # those rows end to end, numbered within their block

    @staticmethod
    def of(constraints: pa.Table) -> "Blocks":
        (first_column, m), (first_row, lists) = map(flat, constraints.select(["m", "constraints"]))
        height, width, (starts, cells) = np.diff(first_row), np.diff(first_column), flat(lists)
        starts, rows = _transposed(starts, numbers(cells), height, width)
        return Blocks(height, width, numbers(m), np.diff(starts), rows)


def _transposed(starts: Array, cells: Array, lines: Array, across: Array) -> tuple[Array, Array]:
    """Blocks of `lines` lists, each over `across` places, as lists the other way round."""
    first_line, first_place = offsets_of(lines), offsets_of(across)
    cells_of_block = np.diff(starts[first_line])
    places = cells + np.repeat(first_place[:-1].astype(np.int32), cells_of_block)
    shape = first_line[-1], first_place[-1]
    turned = csr_matrix((np.ones(len(cells), bool), places, starts), shape).tocsc()
    own = turned.indices - np.repeat(first_line[:-1].astype(np.int32), cells_of_block)
    return turned.indptr.astype(np.int64), own


def count_and_prune(shard: Shard) -> Iterator[pa.Table]:
    """One kernel makes all of PRUNED: a dense trace could not afford to store its pairs."""
    for chosen in chunks(shard, WORK_AT_ONCE):
        yield from _pruned(replace(shard, reposts=shard.reposts.take(chosen)))


def _pruned(shard: Shard) -> Iterator[pa.Table]:
    found = prune(shard.member, shard.reposts, shard.bounds, shard.users.num_rows)
    fixed, blocks, columns = found.fixed, found.blocks, found.columns
    m = np.flatnonzero(found.pairs_by_m)
    fixed_by_m = np.bincount(fixed["m"], minlength=len(found.pairs_by_m))
    starts, cells = _transposed(
        offsets_of(columns["length"]), found.rows, blocks["width"], blocks["height"]
    )
    follower, first_column = blocks["follower"].copy(), offsets_of(blocks["width"])
    constraints = [
        shard.names(follower),
        np.arange(len(blocks)) - latest(run_starts(follower)),
        np.full(len(blocks), shard.number),
        shard.ids(follower),
        nested(first_column, shard.ids(columns["source"])),
        nested(first_column, columns["m"]),
        nested(offsets_of(blocks["height"]), nested(starts, cells)),
    ]
    ends = shard.ids(fixed["source"]), shard.ids(fixed["follower"])
    counts = Counter(
        active_pairs=int(found.pairs_by_m.sum()),
        constraints_before_pruning=len(found.block_of),
        constraints_after_pruning=int((found.block_of >= 0).sum()),
        blocks=int(found.block_of.max(initial=-1)) + 1,
    )
    return frames.as_several(
        PRUNED,
        pair_counts=pa.table([m, found.pairs_by_m[m], fixed_by_m[m]], PAIR_COUNTS.names),
        fixed=pa.table([np.full(len(fixed), shard.number), *ends, fixed["m"]], FIXED.names),
        constraints=pa.table(constraints, CONSTRAINTS.names),
        counts=frames.counts_table(counts),
    )
