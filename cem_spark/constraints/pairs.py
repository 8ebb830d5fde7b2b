"""Pair counts and pruned constraints spelled out, for those who ask. The fit keeps less."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, offsets_of, ranges
from cem_spark.constraints.pruning import prune
from cem_spark.trace.shard import Shard

ACTIVE_PAIRS = pa.schema([("src", pa.string()), ("dst", pa.string()), ("m", pa.int64())])
NAMED_CONSTRAINTS = pa.schema(
    [("dst", pa.string()), ("block", pa.int64()), ("sources", pa.list_(pa.string()))]
)
CHUNK = 2_000_000


def candidates(shard: Shard, chosen: Array) -> tuple[Array, Array]:
    """The chosen reposts' sources as (offsets, places among the members), authors first."""
    reposts = shard.reposts
    low, high = reposts.low[chosen] - 1, reposts.high[chosen]
    bounds, places = offsets_of(high - low), ranges(low, high)
    places[bounds[:-1]] = reposts.author[chosen]
    return bounds, places


def chunks(shard: Shard, size: int = CHUNK) -> Iterator[Array]:
    """The reposts of whole followers, about `size` candidates at a time."""
    reposts, bounds = shard.reposts, shard.bounds
    reached = offsets_of(reposts.high - reposts.low + 1)[bounds]
    cuts = np.unique(
        np.append(bounds[np.unique(reached // size, return_index=True)[1]], bounds[-1])
    )
    return (np.arange(low, high) for low, high in zip(cuts[:-1], cuts[1:], strict=True))


def pair_keys(shard: Shard, src: Array, dst: Array) -> Array:
    return dst.astype(np.int64) * shard.users.num_rows + src


def active_pairs(shard: Shard) -> Iterator[pa.Table]:
    for chosen in chunks(shard):
        bounds, places = candidates(shard, chosen)
        dst = np.repeat(shard.reposts.follower[chosen], np.diff(bounds))
        keys, m = np.unique(pair_keys(shard, shard.member[places], dst), return_counts=True)
        dst, src = np.divmod(keys, shard.users.num_rows)
        yield pa.table([shard.names(src), shard.names(dst), m], schema=ACTIVE_PAIRS)


def named_constraints(shard: Shard) -> Iterator[pa.Table]:
    """Blocks are numbered from 0 within each follower."""
    for own in chunks(shard):
        part = replace(shard, reposts=shard.reposts.take(own))
        block_of = prune(part.member, part.reposts, part.bounds, part.users.num_rows).block_of
        chosen, block_of = own[block_of >= 0], block_of[block_of >= 0]
        bounds, places = candidates(shard, chosen)
        dst = shard.reposts.follower[chosen]
        block = block_of - block_of[np.searchsorted(dst, dst)]
        names = shard.names(shard.member[places]).combine_chunks()
        sources = pa.ListArray.from_arrays(bounds.astype(np.int32), names)
        yield pa.table([shard.names(dst), block, sources], schema=NAMED_CONSTRAINTS)
