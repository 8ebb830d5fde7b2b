"""A fit's state after a pass, saved so that a retry carries on from it."""

import time

from cem_spark.progress import event, log
from cem_spark.spark.store import Saved, Store

DEFAULT_SECONDS = 30.0


class Checkpoints:
    """A checkpoint counts only for the `key` that it was made with."""

    def __init__(self, store: Store, method: str, key: str, seconds: float | None) -> None:
        self._store, self._method, self._key = store, method, key
        self._seconds = DEFAULT_SECONDS if seconds is None else seconds
        self._due_at = time.monotonic() + self._seconds

    def load(self) -> Saved | None:
        saved = self._store.load(self._method, self._key)
        if saved is not None:
            passes = len(saved.facts["history"])
            event("resume", f"resuming after pass {passes}", after=passes)
        elif self._store.has_saved(self._method):
            log.info("no checkpoint fits this input and these settings; starting afresh")
        return saved

    def due(self) -> bool:
        return time.monotonic() >= self._due_at

    def save(self, saved: Saved) -> None:
        """Its facts have the `history` of the passes, and its frames are staged already."""
        self._store.save(self._method, self._key, saved)
        passes = len(saved.facts["history"])
        event("checkpoint", f"checkpoint after pass {passes}", after=passes)
        self._due_at = time.monotonic() + self._seconds
