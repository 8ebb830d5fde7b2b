"""`simulate`: on Spark, each task makes the same graph, and its own chunks of the trace."""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cem_spark import simulation
from cem_spark.results.exporting import write_numbers
from cem_spark.runs.commands import Simulate
from cem_spark.runs.run import Run, claim
from cem_spark.settings import Simulation
from cem_spark.spark import frames
from cem_spark.spark.capacity import capacity

_TEXT = pa.string()
TRACE = pa.schema([("pid", _TEXT), ("t", pa.int64()), ("uid", _TEXT), ("rid", _TEXT)])
FOLLOWS = pa.schema([("src", _TEXT), ("dst", _TEXT)])


def simulate(spark: SparkSession, plan: Simulation) -> tuple[DataFrame, DataFrame]:
    """The trace and its true graph, made again at each use."""
    chunks = simulation.chunks(plan)
    tasks = min(capacity(spark).cores, len(chunks))

    columns = [*TRACE, *([("via", _TEXT)] if plan.via else [])]
    if plan.profile_noise is not None:
        columns += [("followers", pa.int64()), ("following", pa.int64()), ("name", _TEXT)]

    def trace(batches: frames.Batches) -> Iterator[pa.Table]:
        for task in (task for batch in batches for task in batch["id"].to_pylist()):
            yield from simulation.trace(plan, simulation.make_world(plan), chunks[task::tasks])

    def follows(batches: frames.Batches) -> Iterator[pa.Table]:
        for _ in batches:
            yield from simulation.follows(simulation.make_world(plan))

    return (
        frames.map_arrow(spark.range(0, tasks, 1, tasks), trace, pa.schema(columns)),
        frames.map_arrow(spark.range(0, 1, 1, 1), follows, FOLLOWS),
    )


def write(run: Run, options: Simulate) -> int:
    """Store the trace and its true graph, and give the number of its edges."""
    plan, kind = options.part(Simulation), options.format
    with claim(run, options, "simulate") as run, run.phases.enter("simulate"):
        folder = run.folder
        assert folder is not None
        if kind == "parquet":
            trace, follows = simulate(run.spark, plan)
            folder.write("trace.parquet", trace)
            folder.write("follows.parquet", follows)
            edges = (folder.new / "follows.parquet").read_frame().count()
        else:
            world = simulation.make_world(plan)
            write_numbers(folder.new / "follows.csv", simulation.follows(world))
            write_numbers(folder.new / "trace.csv", simulation.trace(plan, world))
            edges = len(world.src)
        figures = {"users": simulation.population(plan), "edges": edges, "settings": vars(plan)}
        folder.publish({**figures, "tables": [f"trace.{kind}", f"follows.{kind}"]})
    return edges
