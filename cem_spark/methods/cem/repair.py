"""From sigma to edges: those with Q over the threshold, and a few more that reposts need."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import end_to_end, numbers, positions
from cem_spark.lp.rounding import round_cover
from cem_spark.methods.cem.model import Parameters
from cem_spark.methods.fit import USE, outcome, outcome_schema, use_of
from cem_spark.settings import Settings
from cem_spark.trace.links import explained, find_links
from cem_spark.trace.shard import Shard
from cem_spark.trace.sharding import Prefixes

OUTCOME = outcome_schema([("m", pa.int64()), ("sigma", pa.float64()), *USE])


def edges_with_repair(
    prefixes: Prefixes, sigma: DataFrame, parameters: Parameters, settings: Settings
) -> DataFrame:
    """OUTCOME, from the pairs with sigma > 0."""
    likely = parameters.q(F.col("m"), F.col("sigma")) > settings.cut
    kernel = partial(repair_shard, settings.repair)
    return prefixes.apply(kernel, OUTCOME, pairs=sigma.withColumn("likely", likely))


def repair_shard(repairing: bool, shard: Shard, pairs: pa.Table) -> Iterator[pa.Table]:
    """The pairs with sigma > 0 satisfy every constraint, so they always hold a cover."""
    shard = shard.with_recorded_parents_only()
    ends = positions(end_to_end(pairs["src"], pairs["dst"]), shard.users["user"])
    src, dst = np.split(ends.astype(np.int64), 2)
    sigma, likely = numbers(pairs["sigma"]), numbers(pairs["likely"])
    links = find_links(shard, src, dst)
    use = use_of(shard, links, len(pairs))
    likely |= use["recorded"]
    added = np.zeros(len(pairs), bool)
    if repairing:
        needed = links.take(~explained(shard.repost_count, links, likely)[links.repost])
        added = round_cover(needed.repost, needed.edge, sigma, np.ones(len(pairs)), rank=src)
    columns = {"src": src, "dst": dst, "m": numbers(pairs["m"]), "sigma": sigma, **use}
    return outcome(OUTCOME, shard, {**columns, "edge": likely | added, "repaired": added}, links)
