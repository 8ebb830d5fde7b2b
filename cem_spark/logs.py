"""Progress on stderr: bars on a terminal, else plain or JSON lines."""

import json
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from typing import TextIO

from cem_spark.progress import log
from cem_spark.report.tables import printable


class _Plain(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._began = time.time()

    def format(self, record: logging.LogRecord) -> str:
        text = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            return f"{record.levelname.lower()}: {text}"
        return f"[{record.created - self._began:6.1f}s] {text}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, timezone.utc).isoformat(),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "message"),
            "message": record.getMessage(),
        }
        return json.dumps({**line, **getattr(record, "values", {})})


class _Bars(logging.Handler):
    """One bar for the Spark tasks of the current phase, with the other lines above it."""

    def __init__(self, stream: TextIO) -> None:
        from tqdm import tqdm

        super().__init__()
        shape = "{desc:<42} |{bar:15}| {n}/{total} tasks [{elapsed}]"
        self._bar = tqdm(total=1, desc="starting", bar_format=shape, leave=False, file=stream)
        self._stream = stream
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "event", None) == "stage":
            self._bar.set_description_str(record.getMessage())
        else:
            self._bar.write(self.format(record), file=self._stream)

    def _watch(self) -> None:
        while not self._done.is_set():
            time.sleep(0.25)
            with suppress(Exception):  # Spark is starting, stopping or remote
                done, total = sys.modules["cem_spark.spark.session"].running_tasks()
                if total:
                    self._bar.n, self._bar.total = done, total
            self._bar.refresh()

    def close(self) -> None:
        self._done.set()
        self._watcher.join()
        self._bar.close()
        super().close()


def _is_terminal(stream: object) -> bool:
    """A host's stream may lack `isatty`."""
    return hasattr(stream, "isatty") and stream.isatty()


@contextmanager
def logging_as(style: str, stream: TextIO) -> Iterator[None]:
    bars = style == "auto" and _is_terminal(stream)
    handler = _Bars(stream) if bars else logging.StreamHandler(stream)
    handler.setFormatter(_Json() if style == "json" else _Plain())
    if style != "json" and not bars:  # a person needs to hear of each phase only once
        handler.addFilter(lambda record: not getattr(record, "values", {}).get("again"))
    level = log.level
    log.setLevel(logging.WARNING if style == "quiet" else logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()
