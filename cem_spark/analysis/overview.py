"""What the report shows of the users: a fixed amount, whatever the size of the trace."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.analysis import map_edges
from cem_spark.arrays import latest, numbers, sums_by
from cem_spark.shards import by_episode
from cem_spark.spark import frames
from cem_spark.spark.background import Background
from cem_spark.trace.prepared import Prepared

ACCOUNTS, COMMUNITIES, LEADERS, RELAYERS = 300, 10, 3, 10
LONGEST_ID = 200
FLOW = pa.schema([(name, pa.int64()) for name in ("source", "target", "reposts", "within", "open")])


def by_spread() -> list[Column]:
    return [F.desc("expected_caused"), F.desc("pagerank"), F.asc("uid")]


def overview(
    trace: Prepared, users: DataFrame, edges: DataFrame, trees: DataFrame
) -> dict[str, Any]:
    """The users and links that the page shows. `edges` are a fit's own."""
    sizes = users.groupBy("community").count().sort(F.desc("count"), "community")
    likely = users.where("expected_relayed >= 1").sort(F.desc("expected_relayed"), "uid")
    first = frames.collect_each(
        accounts=users.sort(*by_spread()).limit(ACCOUNTS),
        relayers=likely.limit(RELAYERS),
        sizes=sizes.limit(COMMUNITIES),
    )
    accounts, relayers = (
        [row.asDict() for row in first[name]] for name in ("accounts", "relayers")
    )
    uids = [account["uid"] for account in accounts]

    shown = [row["community"] for row in first["sizes"]]
    with Background(trace.spark) as background:
        of_communities = background.start(_of_communities, trace, users, trees, shown)
        found = frames.collect_each(**map_edges.queries(edges, uids, trace.profile_table))
    for account in accounts + relayers:
        account["uid"] = account["uid"][:LONGEST_ID]
    return {
        "accounts": accounts,
        "relayers": relayers,
        **map_edges.described(found["among"], found["neighbours"], uids),
        **of_communities.result(),
    }


def _of_communities(
    trace: Prepared, users: DataFrame, trees: DataFrame, shown: list[int]
) -> dict[str, Any]:
    largest = users.where(F.col("community").isin(shown))
    nth = F.row_number().over(Window.partitionBy("community").orderBy(*by_spread()))
    communities = (
        largest.withColumn("nth", nth)
        .groupBy("community")
        .agg(
            F.expr("count(*) as users"),
            F.expr("max(firmness) as firmness"),
            *(F.sum(name).alias(name) for name in ("posts", "reposts")),
            F.expr(
                f"sort_array(collect_list(if(nth <= {LEADERS}, "
                f"struct(nth, left(uid, {LONGEST_ID}) as uid, name), null))) as top"
            ),
        )
        .withColumns({"leaders": F.col("top.uid"), "leader_names": F.col("top.name")})
        .drop("top")
    )
    found = frames.collect_each(
        largest=communities.sort(F.desc("users"), "community").limit(COMMUNITIES),
        flow=_flow(trace, users, trees, shown),
    )
    return {
        "largest": [row.asDict() for row in found["largest"]],
        "flow": [row.asDict() for row in sorted(found["flow"])],
    }


def _flow(trace: Prepared, users: DataFrame, trees: DataFrame, largest: list[int]) -> DataFrame:
    """Reposts by the community of their parent and of their user; 0 stands for the smaller ones."""

    def kernel(rows: pa.Table) -> Iterator[pa.Table]:
        above, community = numbers(rows["above"]), numbers(rows["community"])
        child = np.flatnonzero(above >= 0)
        source = community[latest(numbers(rows["before"]) == 0)[child] + above[child]]
        target, is_open = community[child], numbers(rows["alternatives"].take(child)) > 0
        ends = [np.where(np.isin(own, largest), own, 0) for own in (source, target)]
        reposts = pa.table([*ends, np.ones(len(child), int), source == target, is_open], FLOW.names)
        yield sums_by(reposts, "source", "target")

    communities = by_episode.of_users(trace, users, [("community", pa.int64())])
    given = trees.select("row", "before", "above", "alternatives")
    cells = by_episode.apply(trace, given, kernel, FLOW, communities).groupBy("source", "target")
    return cells.agg(*(F.sum(name).alias(name) for name in FLOW.names[2:]))
