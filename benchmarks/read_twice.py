"""TRACE: the seconds that reading takes, in a new session and then again, without cleaning."""

import sys
import tempfile
import time

from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark import session
from cem_spark.spark.remote import to_write
from cem_spark.spark.scratch import Scratch
from cem_spark.spark.workspace import Workspace

if __name__ == "__main__":
    spark = session.start(2, session.settings_for(sys.argv[1], 2, jars=False))
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.monotonic()
            read_rows(
                spark, sys.argv[1], ReadOptions(), Workspace(Scratch(to_write(spark, folder)))
            )
            print("read in", time.monotonic() - start)
