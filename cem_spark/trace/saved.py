"""A prepared trace on storage, so that a retry need not read and clean its input again."""

import hashlib
import json
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from pyspark.sql import SparkSession

from cem_spark.progress import event
from cem_spark.reading.canonical import REJECTED
from cem_spark.reading.origin import find
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames, session
from cem_spark.spark.adapter import keep
from cem_spark.spark.checkpoints import MANIFEST, QUICK
from cem_spark.spark.clock import Clock
from cem_spark.spark.storage import Location
from cem_spark.trace import plan
from cem_spark.trace.episodes import USERS
from cem_spark.trace.prepared import THIN, Prepared, load_trace
from cem_spark.version import __version__

LONG_RUN_SECONDS = 300.0  # a shorter run loses less by starting again than by saving


def resume_or_prepare(
    spark: SparkSession, path: str, options: ReadOptions, clock: Clock, folder: Location
) -> Prepared:
    began = time.monotonic()
    with clock.stage("read"):
        origin = find(spark, path)
        stamp = origin.stamp()  # before reading, so that a change meanwhile cannot pass unseen
        key = stamp and hashlib.sha256(f"{__version__} {stamp} {options}".encode()).hexdigest()
        trace = _load(folder, key, options) if key else None
    trace = trace or load_trace(spark, origin, options, clock)
    return replace(trace, key=key, began=began)


def save_if_due(trace: Prepared, folder: Location, seconds: float | None, clock: Clock) -> None:
    due = time.monotonic() - trace.began >= (LONG_RUN_SECONDS if seconds is None else seconds)
    if trace.key is None or not due or _manifest(folder, trace.key):
        return
    with clock.stage("checkpoint"):
        (folder / MANIFEST).delete()
        (folder / "episodes").write_frame(trace.episodes, **QUICK)
        if trace.counts["malformed"]:
            (folder / "rejected").write_frame(trace.rejected)
        manifest = {
            "key": trace.key,
            "files": _files(folder),
            "survey": {**vars(trace.survey()), "load": trace.survey().load.tolist()},
            **{name: vars(trace)[name] for name in ("description", "counts", "lost", "warnings")},
        }
        (folder / MANIFEST).write_text(json.dumps(manifest))
    event("prepared", "saved the prepared trace")


def _files(folder: Location) -> dict[str, dict[str, int]]:
    return {name: (folder / name).sizes() for name in ("episodes", "rejected")}


def _manifest(folder: Location, key: str) -> dict | None:
    found = (folder / MANIFEST).read_json()
    return found if found and found.get("key") == key and found["files"] == _files(folder) else None


def _load(folder: Location, key: str, options: ReadOptions) -> Prepared | None:
    if (saved := _manifest(folder, key)) is None:
        return None
    event("reuse", "the input is unchanged; reusing the prepared trace")
    spark, counts = folder.spark, Counter(saved["counts"])
    cores = session.cores(spark)
    partitions = plan.partition_count(cores, counts["usable"])
    rows = (folder / "episodes").read_frame().repartition(partitions, "episode")
    episodes = keep(rows.sortWithinPartitions("row"), "episodes")
    rejected = frames.map_arrow(spark.range(0), lambda batches: [], REJECTED)
    if counts["malformed"]:
        rejected = keep((folder / "rejected").read_frame(), "rejected")
        rejected.count()
    episodes.count()  # now, since the files go when the run ends
    survey = plan.Survey(**{**saved["survey"], "load": np.array(saved["survey"]["load"])})
    trace = Prepared(
        spark, episodes, episodes.where("row = user").select(*USERS.names), saved["description"],
        rejected, options, counts, cores, partitions, saved["lost"], saved["warnings"],
        {THIN: survey},
    )  # fmt: skip
    trace.announce()
    return trace
