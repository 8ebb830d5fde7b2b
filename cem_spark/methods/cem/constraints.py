"""The pair counts M_ij, and the pruned constraints in the blocks that the LP solves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import latest, nested, offsets_of, run_starts
from cem_spark.lp.matrix import transposed
from cem_spark.methods.cem.pruning import Pruned, prune
from cem_spark.methods.job import Job
from cem_spark.spark import tallies, unions
from cem_spark.trace import plan
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard
from cem_spark.trace.sharding import Prefixes
from cem_spark.trace.views import Sources, View

CANDIDATES_AT_ONCE = 20_000_000  # so that memory does not grow with a shard's work


@dataclass(frozen=True)
class ProblemSize:
    active_pairs: int
    constraints_before_pruning: int
    constraints_after_pruning: int
    blocks: int


# Active pairs by M. Most can never get sigma > 0, and are only counted here.
PAIR_COUNTS = pa.schema([("m", pa.int64()), ("pairs", pa.int64()), ("fixed", pa.int64())])
# The pairs with sigma = 1 at any cost.
FIXED = pa.schema(
    [("shard", pa.int32()), ("src", pa.int64()), ("dst", pa.int64()), ("m", pa.int64())]
)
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
PRUNED = unions.tagged_union(
    pair_counts=PAIR_COUNTS,
    fixed=FIXED,
    constraints=CONSTRAINTS,
    size=tallies.schema_of(ProblemSize),
)


@dataclass(frozen=True)
class Problem:
    prefixes: Prefixes
    pruned: DataFrame  # PRUNED, cached
    classes: DataFrame  # CLASSES before any LP: sigma is 1 for the fixed pairs, 0 for all others
    size: ProblemSize

    @property
    def fixed(self) -> DataFrame:
        return unions.select_tag(self.pruned, "fixed")

    @property
    def constraints(self) -> DataFrame:
        return unions.select_tag(self.pruned, "constraints")


def count_and_prune(trace: Prepared, job: Job) -> Problem:
    view = View(Sources.CHOOSABLE, latest=job.settings.max_predecessors, record=job.record)
    store = trace.store
    with job.clock.stage("blocks"):
        prefixes = trace.by_work(view, job.settings)
        # Past a few waves they would only spill, so repair has them cut again instead.
        if prefixes.count <= plan.FEW_WAVES * trace.cores:
            prefixes = prefixes.cached(store, bulky=True)
        pruned = store.cache(prefixes.apply(prune_shard, PRUNED), bulky=True)
        # The few rows of counts, so that no later task reads the whole cache to find them.
        counts = pruned.select("pair_counts", "size").dropna("all").repartition(1)
        counts = store.stage(counts, "counts")
        size = tallies.total(ProblemSize, unions.select_tag(counts, "size"))
        classes = unions.select_tag(counts, "pair_counts").selectExpr(
            "m", "stack(2, 1d, 1d, fixed, 0d, 0d, pairs - fixed) as (sigma, last, pairs)"
        )
        return Problem(prefixes, pruned, classes, size)


def prune_shard(shard: Shard) -> Iterator[pa.Table]:
    """One kernel makes all of PRUNED: a dense trace could not afford to store its pairs."""
    for part in shard.with_recorded_parents_only().parts(CANDIDATES_AT_ONCE):
        found = prune(part.member, part.reposts, part.bounds, len(part.users))
        size = ProblemSize(
            active_pairs=int(found.pairs_by_m.sum()),
            constraints_before_pruning=len(found.block_of),
            constraints_after_pruning=int((found.block_of >= 0).sum()),
            blocks=int(found.block_of.max(initial=-1)) + 1,
        )
        yield from unions.tagged_rows(
            PRUNED,
            pair_counts=_pair_counts(found),
            fixed=_fixed(part, found),
            constraints=_constraints(part, found),
            size=tallies.as_table(size),
        )


def _pair_counts(found: Pruned) -> pa.Table:
    m = np.flatnonzero(found.pairs_by_m)
    fixed_by_m = np.bincount(found.fixed["m"], minlength=len(found.pairs_by_m))
    return pa.table({"m": m, "pairs": found.pairs_by_m[m], "fixed": fixed_by_m[m]})


def _fixed(shard: Shard, found: Pruned) -> pa.Table:
    return pa.table(
        {
            "shard": np.full(len(found.fixed), shard.number),
            "src": shard.ids(found.fixed["source"]),
            "dst": shard.ids(found.fixed["follower"]),
            "m": found.fixed["m"],
        }
    )


def _constraints(shard: Shard, found: Pruned) -> pa.Table:
    blocks, columns = found.blocks, found.columns
    starts, cells = transposed(
        offsets_of(columns["length"]), found.rows, blocks["width"], blocks["height"]
    )
    follower, first_column = blocks["follower"].copy(), offsets_of(blocks["width"])
    first_block_of_follower = latest(run_starts(follower))
    return pa.table(
        {
            "follower": shard.names(follower),
            "block": np.arange(len(blocks)) - first_block_of_follower,
            "shard": np.full(len(blocks), shard.number),
            "dst": shard.ids(follower),
            "sources": nested(first_column, shard.ids(columns["source"])),
            "m": nested(first_column, columns["m"]),
            "constraints": nested(offsets_of(blocks["height"]), nested(starts, cells)),
        }
    )
