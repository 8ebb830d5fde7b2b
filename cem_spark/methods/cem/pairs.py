"""Pair counts and pruned constraints spelled out, for those who ask. The fit keeps less."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import owners
from cem_spark.methods.cem.pruning import prune
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.shards.candidates import ALL_PREDECESSORS, CandidateFilter
from cem_spark.shards.numbering import named
from cem_spark.shards.shard import Shard
from cem_spark.trace import tie_break
from cem_spark.trace.prepared import Prepared

ACTIVE_PAIRS = pa.schema([("src", pa.int32()), ("dst", pa.int32()), ("m", pa.int64())])
# One row for each source of each constraint.
ENTRIES = pa.schema(
    [
        *((name, pa.int32()) for name in ("src", "dst")),
        *((name, pa.int64()) for name in ("block", "constraint", "place")),
    ]
)
CANDIDATES_AT_ONCE = 2_000_000


def pair_counts(trace: Prepared, candidate_filter: CandidateFilter = ALL_PREDECESSORS) -> DataFrame:
    """src, dst, m for every active pair."""
    pairs = planner.by_bucket(trace, candidate_filter).apply(active_pairs, ACTIVE_PAIRS)
    return named(trace, pairs, "dst", "src")


def constraints(trace: Prepared) -> DataFrame:
    """dst, block, sources: after pruning, with each constraint's sources in the episode's order."""
    prefixes = planner.by_work(trace, ALL_PREDECESSORS, Settings(max_work=1e30))
    entries = named(trace, prefixes.apply(constraint_entries, ENTRIES), "dst", "src")
    sources = F.expr("sort_array(collect_list(struct(place, src))).src as sources")
    return entries.groupBy("dst", "block", "constraint").agg(sources).drop("constraint")


def active_pairs(shard: Shard) -> Iterator[pa.Table]:
    for part in shard.with_recorded_parents_only().parts(CANDIDATES_AT_ONCE):
        bounds, sources = part.candidates()
        counted = part.counted_pairs(sources, np.repeat(part.reposts.follower, np.diff(bounds)))
        yield pa.table(list(counted), ACTIVE_PAIRS.names)


def constraint_entries(shard: Shard) -> Iterator[pa.Table]:
    """The sources of each constraint with a choice. A follower's blocks are numbered from 0."""
    scratch = np.zeros(shard.user_count, np.int32)
    for part in shard.parts(CANDIDATES_AT_ONCE):
        _, blocks = prune(part, tie_break.rank, Shortcuts(on=True), scratch)
        has_choice = (blocks.block >= 0) & (part.reposts.before > 1)
        kept = part.reposts.take(has_choice)
        block = np.unique(blocks.block[has_choice], return_inverse=True)[1]
        block -= block[np.searchsorted(kept.follower, kept.follower)]
        bounds, sources = replace(part, reposts=kept).candidates()
        own = owners(bounds)
        columns = [sources, kept.follower[own], block[own], kept.row[own], np.arange(len(own))]
        yield pa.table(columns, ENTRIES.names)
