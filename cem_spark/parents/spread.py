"""How many reposts lie below each user in the propagation trees."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, encode, end_to_end, sum_by
from cem_spark.compiling import kernel
from cem_spark.spark import frames

SPREAD = pa.schema([("uid", pa.string()), ("caused", pa.int64()), ("relayed", pa.int64())])


def spread(parents: DataFrame, partitions: int) -> DataFrame:
    """The reposts below each user, who may have a row in each partition."""
    found = parents.where("parent is not null").select("episode", "uid", "parent", "depth")
    return frames.map_arrow(found.repartition(partitions, "episode"), _in_partition, SPREAD)


def _in_partition(batches: frames.Batches) -> Iterator[pa.Table]:
    return map(below, frames.whole_partition(batches))


def below(reposts: pa.Table) -> pa.Table:
    """The reposts below each user, from those reposts of whole episodes that have a parent."""
    both = end_to_end(reposts["uid"], reposts["parent"])
    (user, names), episode = encode(both), encode(reposts["episode"])[0].astype(np.int64)
    keys, node = np.unique(np.tile(episode, 2) * len(names) + user, return_inverse=True)
    (child, parent), top = np.split(node, 2), len(keys)
    above = np.full(top, top)  # one root over all trees
    above[child] = parent
    forest = csr_matrix((np.ones(top), (above, np.arange(top))), (top + 1, top + 1))
    counts = _descendants(csgraph.breadth_first_order(forest, top)[0], above)
    wrote = np.zeros(top, bool)
    wrote[parent[reposts["depth"].fill_null(0).to_numpy() == 1]] = True
    caused, relayed = (sum_by(keys % len(names), c, len(names)) for c in (counts, counts * ~wrote))
    return pa.table([names, caused, relayed], schema=SPREAD).filter(caused > 0)


@kernel
def _descendants(order: Array, above: Array) -> Array:
    counts = np.zeros(len(order), np.int64)
    for node in order[:0:-1]:
        counts[above[node]] += counts[node] + 1
    return counts[:-1]
