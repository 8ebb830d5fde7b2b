"""Slide a 30-day window over 20 days of `weibo_aminer`, as a nightly job with a report would.

python -m benchmarks.nights [METHOD [LAST_DAY]]
"""

import sys
import tempfile
from datetime import date, timedelta

import networkx as nx
import pandas as pd
from pyspark.sql import DataFrame

import cem_spark
from benchmarks.runs import public
from cem_spark.spark import session

WINDOW, NIGHTS = timedelta(30), 20


def modularity(edges: pd.DataFrame, community: pd.Series) -> float:
    graph = nx.MultiGraph(edges[["src", "dst"]].values.tolist())
    graph.add_nodes_from(community.index)
    return float(nx.community.modularity(graph, community.groupby(community).groups.values()))


def by_user(users: DataFrame) -> pd.DataFrame:
    return pd.DataFrame(users.toPandas()).set_index("uid")


def main(method: str = "cem", last_day: str = "2012-10-07") -> None:
    spark, moved, before = session.start(2), [], None
    with tempfile.TemporaryDirectory() as out:
        for night in range(-NIGHTS, 1):
            until = date.fromisoformat(last_day) + timedelta(night)
            trace = cem_spark.read_trace(
                spark, public("weibo_aminer"), since=str(until - WINDOW), until=str(until)
            )
            result = cem_spark.infer(trace, method=method, out=out, previous=out, overwrite=True)
            users = by_user(cem_spark.users(trace, result, out=out))
            if before is not None:
                both = users.index.intersection(before.index)
                moved.append((users.community[both] != before.community[both]).mean())
                came, went = (result.summary["previous"][kind] for kind in ("came", "went"))
                print(f"  {until}: {moved[-1]:.1%} moved; came {came}, went {went}")
            before = users
        edges = result.edges.toPandas()
        fresh = by_user(cem_spark.users(trace, result.edges))
    kept, afresh = modularity(edges, users.community), modularity(edges, fresh.community)
    print(f"= most users moved in a night: {max(moved):.1%}; mean {sum(moved) / NIGHTS:.1%}")
    print(
        f"= modularity on the last night / afresh: {kept:.3f} / {afresh:.3f} = {kept / afresh:.3f}"
    )
    firmness = users.firmness.median(), fresh.firmness.median()
    print("= the median user's firmness: {:.2f}; afresh {:.2f}".format(*firmness))


if __name__ == "__main__":
    main(*sys.argv[1:])
