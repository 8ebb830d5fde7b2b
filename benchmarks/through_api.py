"""A user's program on a default session: TRACE OUT, and for Spark Connect its URL."""

import sys

from pyspark.sql import SparkSession

import cem_spark

if __name__ == "__main__":
    trace, out, *url = sys.argv[1:]
    spark = (SparkSession.builder.remote(url[0]) if url else SparkSession.builder).getOrCreate()
    cem_spark.infer(cem_spark.read_trace(spark, trace), out=out)
