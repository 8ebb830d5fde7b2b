"""Progress as log records on the `cem_spark` logger, and the time spent by stage."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("cem_spark")


def event(kind: str, message: str, **values: Any) -> None:
    """Log a line for people that carries its figures for the JSON log."""
    log.info(message, extra={"event": kind, "values": values})


class Clock:
    """Seconds by stage. Time in a nested stage counts for that stage only."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._nested = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        event("stage", f"stage: {name}", stage=name)
        began, outer, self._nested = time.monotonic(), self._nested, 0.0
        try:
            yield
        finally:
            spent = time.monotonic() - began
            self.seconds[name] = round(self.seconds.get(name, 0) + spent - self._nested, 3)
            self._nested = outer + spent
