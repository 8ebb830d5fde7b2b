"""Accuracy on the public traces that have a truth: `python -m benchmarks.accuracy`."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import cem_spark
from benchmarks.run import public
from cem_spark.spark import session

METHODS = ("star", "cem", "timed")


def graphs(spark: SparkSession, name: str) -> None:
    trace = cem_spark.read_trace(spark, public(name))
    truth = str(public(name).with_name("follows.csv.gz"))
    runs: list[tuple[str, int | None]] = [(method, None) for method in METHODS]
    for method, cap in [*runs, ("timed", 100), ("timed", 10**6)]:
        result = cem_spark.infer(trace, method=method, max_predecessors=cap)
        found = cem_spark.evaluate(trace, result, truth, path_sources=1)
        accuracy = found["accuracy"]
        ranked = accuracy.get("pairs", accuracy)
        print(
            f"{name} {method} cap={cap}: F1 {accuracy['f1']:.3f}, average precision",
            f"{accuracy['average_precision']:.3f} (all scored pairs",
            f"{ranked['average_precision']:.3f}), feasible {found['feasible_episodes']:.0%};",
            "true by score:",
            *(f"{b['score']:.2f}:{b['right']:.2f}" for b in ranked["calibration"][-5:]),
        )


def parents(spark: SparkSession, name: str) -> None:
    trace = cem_spark.read_trace(spark, public(name))
    recorded = spark.read.csv(str(public(name).with_name("parents.csv.gz")), header=True)
    found = {m: cem_spark.explain(trace, cem_spark.infer(trace, method=m)) for m in METHODS[1:]}
    authors = trace.episodes.where("before = 0").select("episode", F.col("uid").alias("parent"))
    found["always the author"] = trace.episodes.where("before > 0").join(authors, "episode")
    for method, chosen in found.items():
        right = F.avg((F.col("parent") == F.col("parent_uid")).cast("int"))
        share = chosen.join(recorded, "pid").agg(right).collect()[0][0]
        print(f"{name} {method}: {share:.4f} of parents right")


if __name__ == "__main__":
    started = session.start()
    for trace_name in ("simulated", "pheme", "weibo_aminer", "stackexchange"):
        graphs(started, trace_name)
    parents(started, "weibo_ced")
    started.stop()
