"""A fit's state on storage, so that a retry carries on from it."""

import io
import json
import time
from typing import Any

import numpy as np
from pyspark import RDD

from cem_spark.arrays import Array
from cem_spark.progress import event, log
from cem_spark.spark import parts
from cem_spark.spark.storage import Location, storage_errors

State = RDD[dict[str, Array]]  # one value per shard
History = list[dict[str, Any]]
MANIFEST = "manifest.json"
DEFAULT_SECONDS = 30.0
PAUSE_PER_COST = 20  # by default, checkpoints take at most a twentieth of the time


class Checkpoints:
    """A checkpoint counts once its manifest is whole, and only for the `key` it was made with."""

    def __init__(self, folder: Location, key: str, seconds: float | None) -> None:
        self._folder, self._key, self._seconds = folder, key, seconds
        self._due_at = time.monotonic() + (DEFAULT_SECONDS if seconds is None else seconds)
        self._resumed, self._manifest = self._find()
        if self._resumed is None and folder.names():
            log.info("no checkpoint fits this input and these settings; starting afresh")
        self._delete_all_but(self._resumed)

    def _find(self) -> tuple[str | None, dict[str, Any]]:
        for name in reversed(self._folder.names()):
            manifest = read_json(self._folder / name / MANIFEST)
            if manifest is None or manifest.get("key") != self._key:
                continue
            if self._sizes(self._folder / name) == manifest["files"]:
                return name, manifest
        return None, {}

    @staticmethod
    def _sizes(folder: Location) -> dict[str, int]:
        return {file.name: file.size for file in (folder / "state").data_files()}

    def _delete_all_but(self, *kept: str | None) -> None:
        for name in set(self._folder.names()) - set(kept):
            (self._folder / name / MANIFEST).delete()
            (self._folder / name).delete()

    @property
    def shard_count(self) -> int | None:
        return self._manifest.get("shards")

    def due(self) -> bool:
        return time.monotonic() >= self._due_at

    def load(self) -> tuple[State | None, History] | None:
        if self._resumed is None:
            return None
        history = self._manifest["history"]
        event("resume", f"resuming after pass {len(history)}", after=len(history))
        if self.shard_count is None:
            return None, history
        rows = self._folder.spark.read.parquet((self._folder / self._resumed / "state").pattern)
        routed = parts.route(rows.rdd, self._manifest["shards"], lambda row: [tuple(row)])
        return parts.gather(routed, lambda blobs: dict(np.load(io.BytesIO(blobs[0])))), history

    def save(self, state: State | None, history: History) -> None:
        """Without `state`, the history is all that a retry needs."""
        began, name = time.monotonic(), f"{len(history):06}"
        folder = self._folder / name
        if state is not None:
            rows = parts.numbered(state, lambda shard, arrays: (shard, _packed(arrays)))
            with storage_errors(f"write a checkpoint to {folder}"):
                frame = folder.spark.createDataFrame(rows, "shard int, arrays binary")
                frame.write.mode("overwrite").parquet((folder / "state").uri)
        manifest = {
            "key": self._key,
            "shards": None if state is None else state.getNumPartitions(),
            "files": self._sizes(folder),
            "history": history,
        }
        (folder / MANIFEST).write_text(json.dumps(manifest))
        # Spark recomputes lost partitions from the checkpoint it resumed from, so that stays.
        self._delete_all_but(name, self._resumed)
        event("checkpoint", f"checkpoint after pass {len(history)}", after=len(history))
        now = time.monotonic()
        pause = max(DEFAULT_SECONDS, PAUSE_PER_COST * (now - began))
        self._due_at = now + (pause if self._seconds is None else self._seconds)


def _packed(arrays: dict[str, Any]) -> bytearray:
    """NumPy's own format: unlike a pickle, reading it back runs no code."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return bytearray(buffer.getvalue())


def read_json(file: Location) -> dict[str, Any] | None:
    """None if the file is absent or was cut short."""
    try:
        value = json.loads(file.read_text()) if file.exists() and not file.is_folder() else None
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
