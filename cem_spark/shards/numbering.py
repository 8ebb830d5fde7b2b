"""Between users' ids, which come in and go out, and their numbers, which the kernels use."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared

# Ids up to this size pass through the driver to every executor, which spares shuffling the frame.
MOST_BROADCAST_BYTES = 32 << 20
ROW_BYTES = 40  # that Spark needs for a user, besides the id


def _joined(trace: Prepared, frame: DataFrame, users: DataFrame, on: str, how: str) -> DataFrame:
    """The frame with the id or the number of the trace's `users`."""
    if trace.counts.id_bytes + ROW_BYTES * trace.counts.users <= MOST_BROADCAST_BYTES:
        return frame.join(F.broadcast(users), on, how)
    return frames.hash_join(frame, users, on, trace.partitions, how)


def named(trace: Prepared, frame: DataFrame, *columns: str) -> DataFrame:
    """The frame with ids in place of the numbers in `columns`."""
    order = frame.columns
    for column in columns:
        ids = trace.users.selectExpr(f"user as {column}", "uid as found_uid")
        frame = _joined(trace, frame, ids, column, "inner")
        frame = frame.drop(column).withColumnRenamed("found_uid", column)
    return frame.select(*order)


def numbered(trace: Prepared, edges: DataFrame) -> DataFrame:
    """The edges with numbers in src and dst, and their ids in src_uid and dst_uid.

    A user who is not in the trace gets a negative number: a 63-bit hash of their id.
    """
    for end in ("src", "dst"):
        users = trace.users.selectExpr(f"uid as {end}_uid", f"user as {end}")
        edges = edges.withColumnRenamed(end, f"{end}_uid")
        edges = _joined(trace, edges, users, f"{end}_uid", "left")
        outside = f"-1 - shiftrightunsigned(xxhash64({end}_uid), 1)"
        edges = edges.withColumn(end, F.expr(f"nvl({end}, {outside})"))
    return edges
