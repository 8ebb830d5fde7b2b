"""Two things that PySpark has no public way to do: find a jar, and end the embedded JVM."""

from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession


def has_class(spark: SparkSession, name: str) -> bool:
    java: Any = spark.sparkContext._jvm
    try:
        java.Thread.currentThread().getContextClassLoader().loadClass(name)
    except Py4JJavaError:
        return False
    return True


def stop(spark: SparkSession) -> int:
    """End the embedded Spark's process, and return its exit code."""
    gateway: Any = spark.sparkContext._gateway
    spark.stop()
    gateway.proc.stdin.close()
    return gateway.proc.wait()
