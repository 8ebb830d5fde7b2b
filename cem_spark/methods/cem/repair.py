"""From sigma to edges: those with Q over the threshold, and a few more that reposts need."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import offsets_of, ranges
from cem_spark.lp.rounding import round_cover
from cem_spark.methods.cem import tall_blocks
from cem_spark.methods.cem.model import Parameters
from cem_spark.methods.cem.packed import Followers
from cem_spark.methods.cem.sigma import Sigma
from cem_spark.methods.fit import USE, output_of_reposts, output_schema, use_of_links
from cem_spark.settings import Settings
from cem_spark.shards.links import Links, explained
from cem_spark.spark import frames, unions
from cem_spark.trace import tie_break
from cem_spark.trace.tie_break import Rank

OUTPUT = output_schema([("m", pa.int64()), ("sigma", pa.float64()), *USE], tall=tall_blocks.TALL)


def edges_with_repair(sigma: Sigma, parameters: Parameters, settings: Settings) -> DataFrame:
    """Every pair with sigma > 0, and whether it is an edge, as the tagged union `OUTPUT`."""
    rank = tie_break.rank

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        for batch in batches:
            for row in range(len(batch)):
                followers = Followers.unpack(batch.slice(row, 1).to_pylist()[0])
                yield from repair(followers, parameters, settings, rank)

    return frames.map_arrow(sigma.everyone(), kernel, OUTPUT)


def repair(
    followers: Followers, parameters: Parameters, settings: Settings, rank: Rank
) -> Iterator[pa.Table]:
    """These followers' edges. Their pairs with sigma > 0 always suffice to explain every repost."""
    used, sigma, all_m = followers.solution.column, followers.solution.x, followers.values("m")
    src, m = followers.values("src")[used], all_m[used].astype(np.int64)
    follower = np.searchsorted(followers.bounds("m"), used, side="right") - 1
    dst = followers.constraints["dst"].take(follower)

    pair, first_entry = np.repeat(np.arange(len(used)), m), offsets_of(all_m)[used]
    within_follower = followers.values("explains")[ranges(first_entry, first_entry + m)]
    repost = followers.bounds("t")[follower][pair] + within_follower
    links, episode = Links(repost, pair, place=np.zeros_like(pair)), followers.values("episode")
    t, recorded = followers.values("t")[repost], followers.values("recorded")[repost]
    use = use_of_links(pair, t, recorded, len(used))

    likely = (parameters.q(m, sigma) > settings.cut) | use["recorded"]
    added = np.zeros(len(used), bool)
    if settings.repairs:
        needed = links.take(~explained(len(episode), links, likely)[repost])
        ties = rank(src.astype(np.int64), np.zeros(len(src), np.int64))  # authorship is not kept
        added = round_cover(needed.repost, needed.edge, sigma, np.ones(len(used)), ties)
    pairs = {"src": src, "dst": dst, "m": m, "sigma": sigma, **use}
    pairs |= {"edge": likely | added, "repaired": added}
    yield from output_of_reposts(OUTPUT, episode, pairs, links)
    yield from unions.tagged_rows(OUTPUT, tall=tall_blocks.of_followers(followers, settings))
