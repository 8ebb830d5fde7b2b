"""Spark's Python daemon with the libraries already loaded, for `spark.python.daemon.module`.

Workers are forked from the daemon, so each is spared seconds of imports, and they share the pages.
"""

import gc
import importlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

ARCHIVES = ("pyspark.zip", "py4j-", "spark-core")


def without_archives(path: list[str]) -> list[str]:
    """Every task makes Python re-read the index of each archive on its path.

    They add nothing where the very same PySpark is also installed as a folder.
    """
    rest = [entry for entry in path if not Path(entry).name.startswith(ARCHIVES)]
    shipped = next((entry for entry in path if Path(entry).name == "pyspark.zip"), None)
    installed = next((entry for entry in rest if Path(entry, "pyspark").is_dir()), None)
    if shipped is None or installed is None or not Path(installed, "py4j").is_dir():
        return path
    with suppress(OSError, KeyError, BadZipFile), ZipFile(shipped) as archive:
        if archive.read("pyspark/version.py") == Path(installed, "pyspark/version.py").read_bytes():
            return rest
    return path


def main() -> None:
    sys.path[:] = without_archives(sys.path)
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
