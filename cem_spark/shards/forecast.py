"""What a `cem` run will cost, from the trace's size and the pace at which it was prepared."""

from dataclasses import dataclass

from cem_spark.shards import plan, planner
from cem_spark.shards.work import CostEstimate
from cem_spark.trace.prepared import Prepared

# Seconds on the machine of docs/performance.md: fixed, and on one core for each row or pair.
PREPARING = 9.0, 15e-6
FITTING = 9.0, 16e-6, 70e-9
PER_CUBE = 0.75e-9  # of a follower's reposts, for the LP of their block
# Bytes: Spark and the driver at rest, then for each row that is cached or in a worker.
AT_REST, PER_CACHED_ROW, PER_WORKER, PER_SHARD_ROW = 1.2e9, 150, 0.15e9, 520
HEAP = 4e9  # of the embedded Spark, which spills the rest


@dataclass(frozen=True)
class Forecast:
    seconds: float  # of the whole run
    memory: float  # bytes, for all processes on one machine

    @staticmethod
    def of(trace: Prepared, cost: CostEstimate, spent: dict[str, float]) -> "Forecast":
        """The forecast for a trace whose preparation has `spent` these seconds by phase."""
        rows, reposts, cores = trace.counts.rows, trace.counts.reposts, planner.cores(trace)
        pace = (spent["read"] + spent["clean"] + spent["blocks"]) / (
            PREPARING[0] + PREPARING[1] * rows / cores
        )
        fixed, per_row, per_pair = FITTING
        fitting = fixed + (per_row * reposts + per_pair * cost.work + PER_CUBE * cost.cubes) / cores
        shard = reposts / plan.shard_count(cores, reposts)
        workers = cores * (PER_WORKER + PER_SHARD_ROW * shard)
        return Forecast(
            sum(spent.values()) + pace * fitting,
            AT_REST + min(PER_CACHED_ROW * rows, HEAP) + workers,
        )
