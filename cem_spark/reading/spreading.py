"""More tasks for an input that only a few can read: a gzip file, or a few row groups."""

import math

from pyspark.sql import DataFrame

from cem_spark.spark.capacity import capacity
from cem_spark.spark.storage import read_files

USUAL_ROW_GROUP, LEAST_BYTES_PER_TASK = 128 << 20, 1 << 20
LEAST_GAIN = 4  # times the tasks, or the shuffle would cost more than it saves


def spread(rows: DataFrame, uris: list[str]) -> DataFrame:
    """These files' `rows`, shuffled if most cores would else wait while they are parsed."""
    spark = rows.sparkSession
    cores = capacity(spark).cores
    if LEAST_GAIN * len(uris) > cores:
        return rows
    files = read_files(spark, "binaryFile", uris).select("path", "length").collect()
    readers = sum(
        1 if path.endswith(".gz") else math.ceil(size / USUAL_ROW_GROUP) for path, size in files
    )
    tasks = min(cores, sum(size for _, size in files) // LEAST_BYTES_PER_TASK)
    # By hash, since Spark sorts the rows before it spreads them in turn.
    return rows.repartition(tasks, *rows.columns) if 0 < LEAST_GAIN * readers <= tasks else rows
