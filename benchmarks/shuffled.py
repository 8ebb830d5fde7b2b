"""Print the bytes that dealing a trace into 4, 64 and 1,024 shards shuffles."""

import sys
from typing import Any

from cem_spark.settings import ReadOptions, Settings
from cem_spark.spark import session
from cem_spark.spark.clock import Clock
from cem_spark.trace.prepared import THIN, load_trace


def written(spark: Any) -> int:
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    return context.statusStore().executorSummary("driver").totalShuffleWrite()


if __name__ == "__main__":
    spark = session.start(2, session.settings_for(sys.argv[1], 2, jars=False))
    trace = load_trace(spark, sys.argv[1], ReadOptions(), Clock(spark))
    work = trace.survey().work
    print(f"  {trace.counts['reposts']:,} reposts, work {work:,}")
    for shards in (4, 64, 1024):
        before = written(spark)
        prefixes = trace.by_work(THIN, Settings(partitions=shards))
        prefixes.frame.write.format("noop").mode("overwrite").save()
        size = written(spark) - before
        print(
            f"= {shards} shards: {size / 1e6:.0f} MB, {size / shards / 1e6:.2f} MB a shard,",
            f"{size / work:.2f} bytes a pair",
        )
