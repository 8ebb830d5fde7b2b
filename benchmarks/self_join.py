"""The yardstick: the obvious Spark job that only counts M_ij, on the same embedded Spark."""

import sys

from pyspark.sql import functions as F

from cem_spark.spark import session

if __name__ == "__main__":
    # This job runs in the JVM, so it gets the optimising compiler.
    spark = session.start(2, {session.JAVA_OPTIONS: session.java_options(optimising=True)})
    rows = spark.read.csv(sys.argv[1], header=True, schema="pid long, t long, uid long, rid long")
    original = F.col("rid") == -1
    members = rows.select(
        F.when(original, F.col("pid")).otherwise(F.col("rid")).alias("episode"),
        F.when(original, -1).otherwise(F.col("t")).alias("t"),
        "uid",
    )
    # A gzip file is one partition, which would leave the join to one core.
    members = members.repartition(4, "episode")
    i, j = members.alias("i"), members.alias("j")
    pairs = i.join(j, "episode").where("i.t < j.t and i.uid != j.uid")
    counts = pairs.groupBy("i.uid", "j.uid").agg(F.count("*").alias("m"))
    print(counts.agg(F.count("*"), F.max("m")).collect())
    spark.stop()
