"""OUT TRACE=METHOD,METHOD ...: these fits in one session, each into OUT/TRACE'S FOLDER/METHOD."""

import sys
from pathlib import Path

import cem_spark
from cem_spark.spark import session

if __name__ == "__main__":
    out, *fits = sys.argv[1:]
    spark = session.start(1, session.settings_for("", 1, jars=True))
    for path, _, methods in (fit.rpartition("=") for fit in fits):
        trace = cem_spark.read_trace(spark, path)
        for method in methods.split(","):
            cem_spark.infer(trace, method=method, out=Path(out, Path(path).parent.name, method))
