"""Pair counts and pruned constraints spelled out, for those who ask. The fit keeps less."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, nested, offsets_of, ranges, whole
from cem_spark.methods.cem.pruning import prune
from cem_spark.trace.shard import Shard
from cem_spark.trace.views import Reposts

ACTIVE_PAIRS = pa.schema([("src", pa.string()), ("dst", pa.string()), ("m", pa.int64())])
NAMED_CONSTRAINTS = pa.schema(
    [("dst", pa.string()), ("block", pa.int64()), ("sources", pa.list_(pa.string()))]
)
CANDIDATES_AT_ONCE = 2_000_000


def _candidates(shard: Shard, reposts: Reposts) -> tuple[Array, Array]:
    """The reposts' sources as (offsets, users), each repost's author first."""
    low, high = reposts.low - 1, reposts.high  # one place more, for the author
    bounds, places = offsets_of(high - low), ranges(low, high)
    places[bounds[:-1]] = reposts.author
    return bounds, shard.member[places]


def active_pairs(shard: Shard) -> Iterator[pa.Table]:
    for part in shard.parts(CANDIDATES_AT_ONCE):
        bounds, sources = _candidates(part, part.reposts)
        src, dst, m = part.counted_pairs(sources, np.repeat(part.reposts.follower, np.diff(bounds)))
        yield pa.table([part.names(src), part.names(dst), m], schema=ACTIVE_PAIRS)


def named_constraints(shard: Shard) -> Iterator[pa.Table]:
    """Blocks are numbered from 0 within each follower."""
    for part in shard.parts(CANDIDATES_AT_ONCE):
        block_of = prune(part.member, part.reposts, part.bounds, len(part.users)).block_of
        kept, block = part.reposts.take(block_of >= 0), block_of[block_of >= 0]
        first_block_of_follower = block[np.searchsorted(kept.follower, kept.follower)]
        bounds, sources = _candidates(part, kept)
        columns = [
            part.names(kept.follower),
            block - first_block_of_follower,
            nested(bounds, whole(part.names(sources))),
        ]
        yield pa.table(columns, schema=NAMED_CONSTRAINTS)
