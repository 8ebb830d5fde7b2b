"""How many cores and partitions a trace of some size can use."""

import math

from cem_spark.spark import frames
from cem_spark.spark.capacity import Capacity

ROWS_PER_PARTITION = 250_000  # few enough to sort within the processor's cache
FEW_CORES, ROWS_PER_SHUFFLE_BLOCK, LEAST_WORK_PER_CORE = 8, 1000, 120e6


def cores_for(rows: int) -> int:
    """Each task of a shuffle sends a block to each, and tiny blocks cost more than a core gains."""
    return max(FEW_CORES, math.isqrt(rows // ROWS_PER_SHUFFLE_BLOCK))


def useful_cores(capacity: Capacity, rows: int, work: int = 0) -> int:
    """The trace's size decides, within the cores that there are."""
    return min(capacity.cores, max(cores_for(rows), int(work / LEAST_WORK_PER_CORE)))


def partition_count(capacity: Capacity, rows: int) -> int:
    return frames.waves(useful_cores(capacity, rows), rows / ROWS_PER_PARTITION)
