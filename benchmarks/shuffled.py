"""Print the bytes that dealing a trace into 4, 64 and 1,024 shards shuffles."""

import json
import sys
import time
from urllib.request import urlopen

from pyspark.sql import SparkSession

from cem_spark import read_trace
from cem_spark.methods.cem.shortcuts import NOT_DOMINATED
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.spark import frames, session


def written(spark: SparkSession) -> int:
    """From Spark's monitoring API, on loopback."""
    time.sleep(2)  # its figures lag behind the jobs
    context = spark.sparkContext
    with urlopen(
        f"{context.uiWebUrl}/api/v1/applications/{context.applicationId}/executors"
    ) as page:
        return sum(executor["totalShuffleWrite"] for executor in json.load(page))


if __name__ == "__main__":
    spark = session.start(
        2, session.settings_for(sys.argv[1], 2, jars=False) | {"spark.ui.enabled": "true"}
    )
    trace = read_trace(spark, sys.argv[1]).prepared
    work = planner.cost_estimate(trace, NOT_DOMINATED).work
    print(f"  {trace.counts.reposts:,} reposts, work {work:,}")
    for shards in (4, 64, 1024):
        before = written(spark)
        prefixes = planner.by_work(trace, NOT_DOMINATED, Settings(partitions=shards))
        by_shard = frames.partition_by_id(prefixes.frame, "shard", shards)
        by_shard.write.format("noop").mode("overwrite").save()
        size = written(spark) - before
        print(
            f"= {shards} shards: {size / 1e6:.0f} MB, {size / shards / 1e6:.2f} MB a shard,",
            f"{size / work:.2f} bytes a pair",
        )
