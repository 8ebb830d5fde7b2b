"""Reading a trace: again if its whole columns call for that."""

from functools import partial

from pyspark.sql import SparkSession

from cem_spark.reading import canonical, columns, reposts
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.origin import find
from cem_spark.reading.reader import Data, Input, Reading, accepted, read_once
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace


def read_rows(
    spark: SparkSession,
    data: Data,
    options: ReadOptions,
    workspace: Workspace,
    withhold: bool = False,
) -> Input:
    """`workspace` must hold nothing else."""
    data = find(spark, data) if isinstance(data, str) else data
    marks = Conventions.of(options)
    while True:
        convert = partial(reposts.trace_batch, marks, Window.of(options))
        reading = Reading("trace", columns.TRACE, canonical.ROWS, convert, withhold)
        found = read_once(spark, data, reading, options, workspace)
        name = next((d["columns"].get("t", "t") for d in found.description), "t")
        final = marks.for_whole_trace(found.seen, name)
        if final == marks:
            return accepted(found, reading, options)
        workspace.free_all_but()
        marks = final
