"""The --status file: how a run ended, for schedulers that its exit code does not reach."""

import json
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Any

from cem_spark.errors import InputError
from cem_spark.redaction import redacted


def _now() -> str:
    return datetime.now(timezone.utc).isoformat()


@dataclass
class Status:
    path: str | None
    started: str = field(default_factory=_now)
    _target: Any = None

    def begin(self, spark: Any) -> None:
        """A driver that is killed leaves this behind, and never an earlier run's success."""
        self._write(spark, "running", None, True, "The run has not ended, or it was killed.")

    def end(self, spark: Any, exit_code: int, retry: bool, message: str) -> None:
        self._write(spark, "failed" if exit_code else "succeeded", exit_code, retry, message)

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
        target.write_text(json.dumps(record) + "\n")


def _located(spark: Any, path: str) -> Any:
    """A local file is written without Spark, which a stop signal may have ended already."""
    from cem_spark.spark.remote import ClientPath, to_write

    target = (to_write if spark else ClientPath)(spark, path)
    return ClientPath(spark, target.uri) if target.uri.startswith("file:") else target
