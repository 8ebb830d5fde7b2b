"""ROWS FILES FOLDER: the trace of `cem-spark simulate`, from one process and without its graph.

The command would hold that graph once for each core, which at this size is most of the memory.
"""

import sys
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cem_spark import simulation
from cem_spark.runs.simulate import TRACE
from cem_spark.settings import Simulation

if __name__ == "__main__":
    rows, files, folder = int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    plan, partial = Simulation(rows=rows), folder.with_suffix(".partial")
    partial.mkdir(parents=True, exist_ok=True)
    size, held, number = -(-rows // files), TRACE.empty_table(), count()
    for chunk in simulation.trace(plan, simulation.make_world(plan)):
        held = pa.concat_tables([held, chunk.cast(TRACE)])
        while len(held) >= size:
            pq.write_table(held[:size], partial / f"part-{next(number):05}.parquet")
            held = held[size:]
    if len(held):
        pq.write_table(held, partial / f"part-{next(number):05}.parquet")
    partial.rename(folder)
