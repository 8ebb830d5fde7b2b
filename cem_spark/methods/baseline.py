"""What the baselines share. They are never repaired: their feasibility is a finding."""

from collections import Counter

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array
from cem_spark.constraints.pairs import pair_keys
from cem_spark.methods.job import Outcome, infeasible_episodes
from cem_spark.trace.links import find_links
from cem_spark.trace.shard import Shard

PLAIN = pa.schema([("src", pa.string()), ("dst", pa.string())])
SCORED = PLAIN.append(pa.field("score", pa.float64()))
NOT_ITERATIVE = {"iterations": 0, "converged": True}


def counted_pairs(shard: Shard, source: Array) -> tuple[Array, Array, Array]:
    """The distinct (src, dst) among one source per repost, and how many reposts each has."""
    keys, count = np.unique(pair_keys(shard, source, shard.reposts.follower), return_counts=True)
    dst, src = np.divmod(keys, max(shard.users.num_rows, 1))
    return src, dst, count


def outcome(shard: Shard, src: Array, dst: Array, score: Array | None = None) -> Outcome:
    edges = pa.table([shard.names(src), shard.names(dst)], schema=PLAIN)
    if score is not None:
        edges = edges.append_column("score", pa.array(score, pa.float64()))
    infeasible = infeasible_episodes(shard, find_links(shard, src, dst).repost)
    return Outcome(edges, (infeasible, infeasible), Counter(edges=len(src)))
