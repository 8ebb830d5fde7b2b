"""What the baselines share. They are never repaired: their feasibility is a finding."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import Array
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import named_pairs, output_schema, tagged_output
from cem_spark.shards.links import find_links
from cem_spark.shards.shard import Shard
from cem_spark.trace.prepared import Prepared

SCORE = [("score", pa.float64())]
SCORED = output_schema(SCORE)


def reposts_by_author(shard: Shard) -> tuple[Array, Array, Array]:
    """src, dst, and how many of src's posts dst reposted."""
    return shard.counted_pairs(shard.member[shard.reposts.author], shard.reposts.follower)


def as_edges(
    shard: Shard, src: Array, dst: Array, score: Array, schema: pa.Schema = SCORED
) -> Iterator[pa.Table]:
    flags = {"edge": np.ones(len(src), bool), "repaired": np.zeros(len(src), bool)}
    pairs = {"src": src, "dst": dst, "score": score, **flags}
    return tagged_output(schema, shard, pairs, find_links(shard, src, dst))


def scored_edges(trace: Prepared, context: FitContext, output: DataFrame) -> DataFrame:
    return named_pairs(trace, context, output).select("src", "dst", "score")
