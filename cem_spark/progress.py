"""Progress as log records on the `cem_spark` logger."""

import logging
from typing import Any

from cem_spark.redaction import redacted


def _redact(record: logging.LogRecord) -> bool:
    record.msg, record.args = redacted(record.getMessage()), None
    return True


log = logging.getLogger("cem_spark")
log.addFilter(_redact)


def event(kind: str, message: str, **values: Any) -> None:
    """Log a line for people that carries its figures for the JSON log."""
    log.info(message, extra={"event": kind, "values": values})
