"""ROWS FOLDER: the trace of `cem-spark simulate`, from one process and without its true graph.

The command would hold that graph once for each core, which at this size is most of the memory.
"""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from cem_spark import simulation
from cem_spark.runs.simulating import TRACE
from cem_spark.settings import Simulation

if __name__ == "__main__":
    plan, folder = Simulation(rows=int(sys.argv[1])), Path(sys.argv[2])
    partial = folder.with_suffix(".partial")
    partial.mkdir(parents=True, exist_ok=True)
    for number, chunk in enumerate(simulation.trace(plan, simulation.make_world(plan))):
        pq.write_table(chunk.cast(TRACE), partial / f"part-{number:05}.parquet")
    partial.rename(folder)
