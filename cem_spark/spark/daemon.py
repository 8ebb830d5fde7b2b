"""Spark's Python daemon with the libraries already loaded, for `spark.python.daemon.module`.

Workers are forked from the daemon, so each is spared seconds of imports, and they share the pages.
"""

import gc
import importlib
import os
import sys
from pathlib import Path


def main() -> None:
    # Every task makes Python re-read the index of each archive on its path. Where PySpark is
    # also installed as a folder, the archives add nothing.
    if any(Path(entry, "pyspark").is_dir() and Path(entry, "py4j").is_dir() for entry in sys.path):
        sys.path[:] = [
            p
            for p in sys.path
            if not Path(p).name.startswith(("pyspark.zip", "py4j-", "spark-core"))
        ]
        sys.path_importer_cache.clear()
    # The JVM reads the daemon's port from stdout, where nothing else may appear first.
    stdout = os.dup(1)
    os.dup2(2, 1)
    importlib.import_module("pandas")
    importlib.import_module("cem_spark.methods")
    # The first call of any kernel loads Numba's compiler.
    texts = importlib.import_module("pyarrow").array(["a"])
    importlib.import_module("cem_spark.arrays").stable_hash(texts)
    sys.stdout.flush()
    os.dup2(stdout, 1)
    os.close(stdout)
    daemon = importlib.import_module("pyspark.daemon")
    gc.freeze()  # the collection after each task then skips the libraries
    daemon.manager()


if __name__ == "__main__":
    main()
