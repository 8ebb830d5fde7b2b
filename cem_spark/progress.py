"""Progress as log records on the `cem_spark` logger."""

import logging
from typing import Any

log = logging.getLogger("cem_spark")


def event(kind: str, message: str, **values: Any) -> None:
    """Log a line for people that carries its figures for the JSON log."""
    log.info(message, extra={"event": kind, "values": values})
