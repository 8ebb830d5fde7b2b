"""`sample`: the users whose follow lists to fetch."""

from pyspark.sql import DataFrame

from cem_spark.methods.known import lists
from cem_spark.results.exporting import export_table
from cem_spark.runs.commands import Sample
from cem_spark.runs.inputs import read_trace
from cem_spark.runs.run import Run, file_to_write


def sample(run: Run, options: Sample) -> tuple[DataFrame, int]:
    """The chosen users, and the number of reposters whom they were drawn from."""
    target = options.out and file_to_write(run, options.out, options.overwrite, options.trace)
    trace = read_trace(run, options.trace, profiles=None)
    users = lists.sample(trace, options.users, options.seed)
    if target:
        with run.phases.enter("sample"):
            export_table(users, target, raw=False)
    return users, trace.counts.reposters
