"""A fit that ends in a result folder."""

import hashlib
from dataclasses import dataclass
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cem_spark import __version__
from cem_spark.errors import InputError, StrictError, root_cause
from cem_spark.methods import run_method
from cem_spark.methods.job import Fit, Job
from cem_spark.progress import Clock
from cem_spark.reading.canonical import REJECTED
from cem_spark.runs.checkpoints import Checkpoints
from cem_spark.runs.folder import Folder
from cem_spark.settings import RunOptions, Settings
from cem_spark.spark import parts
from cem_spark.spark.storage import storage_errors
from cem_spark.trace.prepared import Prepared

# Rows that a sound trace drops too, so --strict does not count them.
DROPPED_BY_DESIGN = ("never_reposted", "outside_window", "not_a_post")


@dataclass
class Run:
    trace: Prepared
    folder: Folder
    options: RunOptions
    clock: Clock

    def check_dropped(self) -> None:
        dropped = {k: n for k, n in self.trace.dropped.items() if n and k not in DROPPED_BY_DESIGN}
        rows = self.trace.counts["rows"]
        if self.options.strict and sum(dropped.values()) > self.options.max_dropped * rows:
            listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
            raise StrictError(
                f"--strict: more than {self.options.max_dropped:.1%} of the {rows:,} rows were "
                f"dropped ({listed}). Mend the trace, or raise --max-dropped."
            )

    def fit(self, settings: Settings, prefix: str = "") -> Fit:
        """Fit, resuming if possible, and stage the tables under `prefix`."""
        key = hashlib.sha256(f"{__version__} {self.trace.fingerprint} {settings}".encode())
        where = self.folder.checkpoints / settings.method
        checkpoints = Checkpoints(where, key.hexdigest(), self.options.checkpoint_seconds)
        fit = run_method(Job(self.trace, settings, self.clock, checkpoints))
        if self.options.strict and not fit.summary["converged"]:
            raise StrictError(
                f"--strict: {settings.method} did not converge, so nothing was written. Raise "
                "--max-iterations."
            )
        tables = {"edges": fit.edges, "pairs": fit.pairs, "parents": fit.parents}
        fit.summary["tables"] = [name for name, frame in tables.items() if frame is not None]
        with self.clock.stage("write"):
            for name, frame in tables.items():
                if frame is not None:
                    self.folder.write(prefix + name, frame)
        return fit

    def save_rejected(self) -> None:
        if self.trace.counts["malformed"]:
            self.folder.write("rejected", rejected_rows(self.trace))


def rejected_rows(trace: Prepared) -> DataFrame:
    return parts.to_frame(trace.spark, trace.source.batches.map(lambda b: b.rejected), REJECTED)


def check_table(spark: SparkSession, name: str, overwrite: bool) -> None:
    """Fail before the fit if the catalog table could not be written after it."""
    try:
        exists = spark.catalog.tableExists(name)
        database = name.rpartition(".")[0]
        if database and "`" not in name and not spark.catalog.databaseExists(database):
            raise InputError(
                f"--edges-table names the database {database}, which does not exist. Create it."
            )
    except PySparkException as error:
        raise InputError(f"--edges-table is {name!r}: {root_cause(error)}") from error
    if exists and not overwrite:
        raise InputError(f"The table {name} exists. Pass --overwrite, or choose another name.")


def write_table(folder: Folder, name: str, summary: dict[str, Any]) -> None:
    """Copy the published edges, so that a retry after a kill here needs no new fit."""
    with storage_errors(f"write the {summary['edges']:,} edges to the table {name}"):
        edges = folder.root.spark.read.parquet((folder.root / "edges").pattern)
        edges.write.mode("overwrite").saveAsTable(name)
