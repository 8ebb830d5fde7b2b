"""A fit's state on storage, so that a retry carries on from it."""

import json
import time
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.progress import event, log
from cem_spark.spark.storage import Location

History = list[dict[str, Any]]
MANIFEST = "manifest.json"
# For files that are read whole, and at most once.
QUICK = {"parquet.enable.dictionary": "false", "parquet.column.statistics.enabled": "false"}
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
            manifest = (self._folder / name / MANIFEST).read_json()
            if manifest is None or manifest.get("key") != self._key:
                continue
            if (self._folder / name / "state").sizes() == manifest["files"]:
                return name, manifest
        return None, {}

    def _delete_all_but(self, *kept: str | None) -> None:
        for name in set(self._folder.names()) - set(kept):
            (self._folder / name / MANIFEST).delete()
            (self._folder / name).delete()

    def due(self) -> bool:
        return time.monotonic() >= self._due_at

    def load(self) -> tuple[DataFrame | None, History]:
        if self._resumed is None:
            return None, []
        history = self._manifest["history"]
        event("resume", f"resuming after pass {len(history)}", after=len(history))
        state = self._folder / self._resumed / "state"
        return state.read_frame() if self._manifest["files"] else None, history

    def save(self, state: DataFrame | None, history: History) -> None:
        """Without `state`, the history is all that a retry needs."""
        began, folder = time.monotonic(), self._folder / f"{len(history):06}"
        if state is not None:
            (folder / "state").write_frame(state, **QUICK)
        manifest = {"key": self._key, "files": (folder / "state").sizes(), "history": history}
        (folder / MANIFEST).write_text(json.dumps(manifest))
        # Spark recomputes lost partitions from the checkpoint it resumed from, so that stays.
        self._delete_all_but(folder.name, self._resumed)
        event("checkpoint", f"checkpoint after pass {len(history)}", after=len(history))
        now = time.monotonic()
        pause = max(DEFAULT_SECONDS, PAUSE_PER_COST * (now - began))
        self._due_at = now + (pause if self._seconds is None else self._seconds)
