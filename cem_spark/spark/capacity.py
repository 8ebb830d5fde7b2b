"""How many cores to plan for. Settings decide, so that a job does the same every night."""

from dataclasses import dataclass

from pyspark.sql import SparkSession

from cem_spark.spark.session import is_remote, setting

# Dynamic allocation without a maximum: enough tasks to make it ask for executors.
ELASTIC_CORES = 64


@dataclass(frozen=True)
class Capacity:
    cores: int
    bounded: bool  # else the settings do not say how many there could be


def capacity(spark: SparkSession) -> Capacity:
    def number(key: str) -> int | None:
        text = setting(spark, f"spark.{key}") or ""
        return int(text) if text.isdecimal() and 0 < int(text) < 2**31 - 1 else None

    master = setting(spark, "spark.master") or ""
    if parallelism := number("default.parallelism"):
        return Capacity(parallelism, bounded=True)
    if master == "local" or master.startswith("local["):
        return Capacity(_registered(spark), bounded=True)
    elastic = (setting(spark, "spark.dynamicAllocation.enabled") or "").lower() == "true"
    executors = number("dynamicAllocation.maxExecutors" if elastic else "executor.instances")
    # An executor has one core by default, but on a standalone cluster all of its worker's.
    each = number("executor.cores") or (1 if master.startswith(("yarn", "k8s")) else None)
    limits = [number("cores.max"), executors * each if executors and each else None]
    if known := [limit for limit in limits if limit]:
        return Capacity(min(known), bounded=True)
    if not elastic:
        return Capacity(_registered(spark), bounded=False)
    initial = (
        "executor.instances",
        *(f"dynamicAllocation.{n}Executors" for n in ("initial", "min")),
    )
    at_first = max(number(key) or 0 for key in initial) * (each or 1)
    return Capacity(max(ELASTIC_CORES, at_first), bounded=False)


def _registered(spark: SparkSession) -> int:
    if not is_remote(spark):
        return spark.sparkContext.defaultParallelism
    # A range has one partition a core.
    numbers = spark.range(1 << 16).selectExpr("spark_partition_id() as number")
    return numbers.selectExpr("max(number) + 1").collect()[0][0]
