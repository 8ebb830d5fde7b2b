"""The --status file: how a run ended, for schedulers that its exit code does not reach."""

import json
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Any

from cem_spark.errors import InputError
from cem_spark.redaction import redacted

WATCHED = ("method", "window_end", "dropped", "chance", "previous", "seconds")


def _now() -> str:
    return datetime.now(timezone.utc).isoformat()


@dataclass
class Status:
    path: str | None
    started: str = field(default_factory=_now)
    figures: dict[str, Any] = field(default_factory=dict)
    _target: Any = None

    def begin(self, spark: Any) -> None:
        """A driver that is killed leaves this behind, and never an earlier run's success."""
        self._write(spark, "running", None, True, "The run has not ended, or it was killed.")

    def end(self, spark: Any, code: int, retry: bool, message: str, summary: Any = None) -> None:
        self.figures = _figures(summary or {})
        self._write(spark, "failed" if code else "succeeded", code, retry, message)

    def _write(self, spark: Any, state: str, code: int | None, retry: bool, message: str) -> None:
        if not self.path:
            return
        from cem_spark.results.contents import is_status

        target = self._target = self._target or _located(spark, self.path)
        if target.exists() and not is_status(target):
            self.path = None
            raise InputError(
                f"--status names {target}, which holds something else. Name a new file."
            )
        record = {"state": state, "exit_code": code, "retry": retry, "message": redacted(message)}
        record |= {"started": self.started, "ended": None if code is None else _now()}
        target.write_text(json.dumps({**record, "figures": self.figures}) + "\n")


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """Every plain number and truth value of a summary, and the entries that a scheduler watches."""
    figures = {
        name: value
        for name, value in summary.items()
        if isinstance(value, int | float) or name in WATCHED
    }
    if "warnings" in summary:
        figures["warnings"] = list(map(redacted, summary["warnings"]))
    return figures


def _located(spark: Any, path: str) -> Any:
    """A local file is written without Spark, which a stop signal may have ended already."""
    from cem_spark.spark.remote import ClientPath, to_write

    target = (to_write if spark else ClientPath)(spark, path)
    return ClientPath(spark, target.uri) if target.uri.startswith("file:") else target
