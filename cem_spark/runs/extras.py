"""What a run makes beside its edges: checked before the fit, and never at the edges' cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cem_spark.errors import BusyError, CemSparkError, InputError, root_cause
from cem_spark.progress import log
from cem_spark.redaction import redacted
from cem_spark.results.folder import Folder
from cem_spark.settings import GraphOptions
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.prepared import Prepared


def check_graphframes(trace: Prepared, options: GraphOptions) -> None:
    """Refuse a report that would need absent jars. Edges number from reposters up to reposts."""
    counts, limit = trace.counts, options.max_driver_edges
    if counts.reposts <= limit:
        return
    try:
        require_jars(trace.spark)
    except InputError as error:
        size = f"over {limit:,} edges (--max-driver-edges)"
        if max(counts.reposters, counts.users / 2) > limit:
            raise InputError(f"The report is on a graph of {size}. {error}") from error
        log.warning(f"If the graph gets {size}, only the edges will be written, no report. {error}")


class Extras:
    """Holds the first failure back until the edges are published."""

    def __init__(self) -> None:
        self.failure: Exception | None = None

    @contextmanager
    def step(self, folder: Folder | None, *outputs: str) -> Iterator[None]:
        """A step whose failure only costs its `outputs`, the names that it writes in the folder."""
        try:
            yield
        except Exception as error:
            if folder is None or isinstance(error, BusyError):
                raise
            folder.discard(*outputs)
            self.failure = self.failure or error

    def noted_in(self, summary: dict[str, Any]) -> dict[str, Any]:
        if self.failure is None:
            return summary
        warning = f"The report or another extra is missing: {self._cause()}"
        return {**summary, "warnings": [*summary.get("warnings", []), warning]}

    def raise_any_failure(self, folder: Folder) -> None:
        if self.failure is not None:
            kind = type(self.failure) if isinstance(self.failure, CemSparkError) else CemSparkError
            raise kind(
                f"The edges are whole in {folder.root}, where `evaluate` and `users` can use them, "
                f"but the report or another extra failed: {self._cause()}"
            ) from self.failure

    def _cause(self) -> str:
        assert self.failure is not None
        ours = isinstance(self.failure, CemSparkError)
        return str(self.failure) if ours else redacted(root_cause(self.failure))
