"""How often the test of direction is right: `python -m benchmarks.direction [TRACE ...]`."""

import sys
from collections import Counter

from pyspark.sql import DataFrame, SparkSession

import cem_spark
from benchmarks.accuracy import TRACES
from benchmarks.run import public
from cem_spark.follows import direction
from cem_spark.spark import session

SEEDS = 10


def verdict(trace: cem_spark.Trace, edges: DataFrame, as_known: bool) -> str:
    finding = direction.check(trace.prepared, edges, followee_lists=as_known)
    if finding is None:
        return "no alarm"
    return finding.fault.name.lower() if finding.plain else "a doubt"


def reversed_edges(edges: DataFrame) -> DataFrame:
    return edges.selectExpr("dst as src", "src as dst")


def measure(spark: SparkSession, name: str) -> None:
    trace = cem_spark.read_trace(spark, public(name))
    follows = spark.read.csv(str(public(name).with_name("follows.csv.gz")), header=True)
    follows = follows.where("src != dst").select("src", "dst").distinct().cache()
    backwards = reversed_edges(follows)
    print(f"{name}, true graph: {verdict(trace, follows, False)}")
    print(f"{name}, true graph reversed: {verdict(trace, backwards, False)}")
    for kind, graph in (("followees", follows), ("followers in their place", backwards)):
        verdicts = Counter[str]()
        for seed in range(SEEDS):
            asked = [row.uid for row in cem_spark.sample(trace, seed=seed).collect()]
            verdicts[verdict(trace, graph.where(graph.dst.isin(asked)), True)] += 1
        print(f"{name}, 200 users' {kind}, {SEEDS} seeds: {dict(verdicts)}", flush=True)


if __name__ == "__main__":
    started = session.start()
    for trace_name in sys.argv[1:] or TRACES:
        measure(started, trace_name)
    started.stop()
