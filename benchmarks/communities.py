"""Find the communities of a stored result on Spark, as if a task could hold half of its edges."""

import sys
import tempfile

import cem_spark
from cem_spark.analysis.communities import LinkGraph, labels_of
from cem_spark.results.folder import scratch_of
from cem_spark.spark import session
from cem_spark.spark.capacity import capacity
from cem_spark.spark.remote import to_write
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.partitioning import partition_count

if __name__ == "__main__":
    spark = session.start(2, session.settings_for(sys.argv[1], 2, jars=True))
    result = cem_spark.load(spark, sys.argv[1])
    limit = result.summary["edges"] // 2
    partitions = partition_count(capacity(spark), result.summary["rows"])
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(scratch_of(to_write(spark, scratch)))
        labels = labels_of(LinkGraph.of(result.edges, partitions, workspace), limit)
        print(labels.select("label").distinct().count(), "communities")
