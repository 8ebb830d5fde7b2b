"""What only the JVM can do: find a jar, see spark-submit's settings, and end it."""

from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession


def has_class(spark: SparkSession, name: str) -> bool:
    java: Any = spark.sparkContext._jvm
    try:
        java.Thread.currentThread().getContextClassLoader().loadClass(name)
    except Py4JJavaError:
        return False
    return True


def submitted_settings(*keys: str) -> dict[str, str]:
    """Those that the site has set. A SparkConf shows them only once there is a session."""
    gateway: Any = launch_gateway()  # under spark-submit it only connects
    try:
        properties = gateway.jvm.java.lang.System.getProperties()
        return {key: value for key in keys if (value := properties.get(key)) is not None}
    finally:
        gateway.close()


def stop(spark: SparkSession) -> int:
    """End the embedded Spark's process, and return its exit code."""
    gateway: Any = spark.sparkContext._gateway
    spark.stop()
    gateway.proc.stdin.close()
    return gateway.proc.wait()
