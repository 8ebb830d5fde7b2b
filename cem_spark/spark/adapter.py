"""The two things that classic Spark does through RDDs, and how Spark Connect does without them."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from py4j.java_gateway import JavaClass
from pyspark import StorageLevel
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from cem_spark.spark.frames import Kernel, batchwise, map_arrow
from cem_spark.spark.session import KRYO, is_remote


def map_partitions(frame: DataFrame, kernel: Kernel, schema: pa.Schema) -> DataFrame:
    """Run `kernel` through `mapPartitions`, or through `mapInArrow` where there are no RDDs."""
    spark: Any = frame.sparkSession
    # PySpark's own way between rows and RDDs pickles every value. SparkR's takes Arrow batches.
    bridge = None if is_remote(spark) else spark._jvm.org.apache.spark.sql.api.r.SQLUtils
    if not isinstance(bridge, JavaClass):
        return map_arrow(frame, kernel, schema)
    from pyspark import RDD

    given, run = to_arrow_schema(frame.schema), batchwise(kernel, schema)

    def partition(messages: Any) -> Iterator[bytes]:
        batches = (pa.ipc.read_record_batch(pa.py_buffer(data), given) for data in messages)
        return (batch.serialize().to_pybytes() for batch in run(batches))

    batches = frame._jdf.toArrowBatchRdd().toJavaRDD()
    mapped: Any = RDD(batches, spark.sparkContext, NoOpSerializer()).mapPartitions(partition)
    mapped._bypass_serializer = True
    declared = spark._jsparkSession.parseDataType(from_arrow_schema(schema).json())
    return DataFrame(bridge.toDataFrame(mapped._jrdd, declared, spark._jsparkSession), spark)


def keep(frame: DataFrame, name: str) -> DataFrame:
    """Cache at first use and cut the query plan. Spark frees the rows once they are garbage.

    A plain local checkpoint dies with an executor. So classic Spark keeps the lineage to compute
    lost rows again, and Connect, which cannot be asked for that, keeps a second copy.
    """
    spark: Any = frame.sparkSession
    if is_remote(spark):
        return frame.localCheckpoint(False, StorageLevel.MEMORY_AND_DISK_2)
    kept = frame.localCheckpoint(eager=False)
    rows = kept._jdf.logicalPlan().rdd().setName(f"cem-spark: {name}")
    if spark.conf.get("spark.serializer", None) == KRYO:
        # As bytes, rows cost the collector nothing. Java's own serializer is too slow for that.
        rows.persist(spark._jvm.org.apache.spark.storage.StorageLevel.MEMORY_AND_DISK_SER())
    getattr(rows, "checkpointData_$eq")(spark._jvm.scala.Option.empty())
    return kept


def release(*kept: DataFrame) -> None:
    """Free what `keep` returned, which the lineage of later frames would hold on to."""
    for frame in kept:
        if not is_remote(frame.sparkSession):
            frame._jdf.logicalPlan().rdd().unpersist(False)
