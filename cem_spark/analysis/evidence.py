"""What speaks for each edge of one user."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.graph import Graph
from cem_spark.arrays import numbers, offsets_of
from cem_spark.errors import InputError
from cem_spark.shards import planner
from cem_spark.shards.candidates import TO_EVALUATE
from cem_spark.shards.links import links_of
from cem_spark.shards.numbering import numbered
from cem_spark.shards.prefixes import Content
from cem_spark.shards.shard import Shard
from cem_spark.trace.prepared import Prepared

EVIDENCE = pa.schema(
    [
        ("src", pa.string()),
        ("dst", pa.string()),
        ("explains", pa.int64()),  # dst's reposts that src precedes
        ("only", pa.int64()),  # those that no other followee precedes
        ("delay", pa.float64()),  # their median, in seconds after src
        ("q", pa.float64()),
    ]
)


def evidence(trace: Prepared, graph: Graph, user: str) -> DataFrame:
    """What speaks for each edge from and to `user`, as a cached table."""
    prefixes = planner.by_bucket(trace, TO_EVALUATE, content=Content(times=True))
    edges = graph.edges if graph.has_q else graph.edges.withColumn("score", F.expr("double(null)"))
    found = prefixes.apply(
        partial(_weigh, user), EVIDENCE, edges=prefixes.with_shard(numbered(trace, edges))
    )
    found = trace.workspace.cache(found)
    if not found.count() and trace.users.where(F.col("uid") == user).isEmpty():
        raise InputError(
            f"Neither the cleaned trace nor the graph has the user {user!r}. Give a uid as the "
            "trace spells it, or a name from the profiles."
        )
    return found


def _weigh(user: str, shard: Shard, edges: pa.Table) -> Iterator[pa.Table]:
    theirs = numbers(pc.or_(pc.equal(edges["src_uid"], user), pc.equal(edges["dst_uid"], user)))
    links = links_of(shard, edges)
    followees = np.bincount(links.repost)
    repost, edge, place = links.take(theirs[links.edge])
    alone = followees[repost] == 1
    explains, only = (np.bincount(e, minlength=len(edges)) for e in (edge, edge[alone]))
    seconds = (shard.reposts.t[repost] - shard.member_t[place]) / 1e9
    seconds, low = np.append(seconds[np.lexsort((seconds, edge))], 0), offsets_of(explains)[:-1]
    median = (seconds[low + (explains - 1) // 2] + seconds[low + explains // 2]) / 2
    columns = [explains, only, pa.array(median, mask=explains == 0), edges["score"]]
    yield pa.table([edges["src_uid"], edges["dst_uid"], *columns], schema=EVIDENCE).filter(theirs)
