"""A quick look at the posts' ids, which spares most traces a sort by id and a search for chains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array, flat, narrow, nested, numbers, offsets_of, run_starts
from cem_spark.spark import counters, frames

KINDS = ("originals", "reposts", "reposted")
# Hashes travel in lists, which Spark shuffles far quicker than as many rows.
HASHES = pa.schema([("part", pa.int32()), *((kind, pa.list_(pa.int64())) for kind in KINDS)])
PARTITIONS_PER_PART = 8  # a hash is far smaller than its row


@dataclass(frozen=True)
class Suspects:
    """Counted by hash, so 0 is certain, and anything else is almost so."""

    repeated: int  # ids of more than one row
    chained: int  # rids that name a repost


def examine_ids(rows: DataFrame, identity: list[str], partitions: int) -> Suspects:
    """What the ids show at a glance. The columns of `identity` should tell all rows apart."""
    parts = math.ceil(partitions / PARTITIONS_PER_PART)
    hashes = rows.selectExpr(
        f"xxhash64({', '.join(identity)}) as id", "if(rid is null, null, xxhash64(rid)) as rid"
    )
    lists = frames.map_arrow(hashes, partial(_by_part, parts), HASHES)
    lists = frames.partition_by_id(lists, "part", parts)
    return counters.total(
        Suspects, frames.map_arrow(lists, _suspects, counters.schema_of(Suspects))
    )


def _by_part(parts: int, batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches):
        ids, is_repost = numbers(table["id"]), numbers(table["rid"].is_valid())
        kinds = ids[~is_repost], ids[is_repost], numbers(table["rid"].drop_null().unique())
        yield pa.table(
            [np.arange(parts), *(_in_parts(kind, parts) for kind in kinds)], HASHES.names
        )


def _in_parts(hashes: Array, parts: int) -> pa.ListArray:
    part = narrow(hashes % parts)
    bounds = offsets_of(np.bincount(part, minlength=parts))
    return nested(bounds, hashes[np.argsort(part, kind="stable")])


def _suspects(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        originals, reposts, reposted = (numbers(flat(table[kind])[1]) for kind in KINDS)
        repeated = ~run_starts(np.sort(np.append(originals, reposts)))
        reposts.sort()
        chained = np.searchsorted(reposts, reposted) < np.searchsorted(reposts, reposted, "right")
        yield counters.as_table(Suspects(int(repeated.sum()), int(chained.sum())))
