"""Split a trace by time, to score a method where no true graph is known."""

from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.loading import subset
from cem_spark.trace.prepared import Prepared

HELD_OUT = 0.2
SAMPLE = 10_000  # episodes that place the cut


def split_by_time(trace: Prepared) -> tuple[Prepared, Prepared] | None:
    """The earlier episodes and the latest fifth; None if all began at one time."""
    posts = trace.rows("t", "before").where("before = 0").select("episode", "t")
    times = sorted(row["t"] for row in frames.sample(posts, "episode", SAMPLE).collect())
    cut = times[int(len(times) * (1 - HELD_OUT))]
    if cut == times[0]:
        return None
    return subset(trace, F.col("posted") < cut), subset(trace, F.col("posted") >= cut)
