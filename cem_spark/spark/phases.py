"""A run's phases, as the log, the summary and Spark's own pages name and time them."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cem_spark.errors import worker_errors
from cem_spark.progress import event

DOING = {
    "start": "starting Spark",
    "read": "reading the input",
    "clean": "sorting the reposts into episodes",
    "blocks": "finding who could have passed each post on",
    "chance": "testing the reposts against chance",
    "em": "fitting the model",
    "checkpoint": "saving the progress",
    "known": "learning from the known lists",
    "edges": "choosing the edges",
    "write": "writing the result",
    "changes": "comparing with the previous result",
    "table": "writing the table",
    "evaluate": "checking the graph against the trace",
    "report": "summing up the result",
    "users": "finding spreaders and communities",
    "explain": "tracing each repost to its source",
    "export": "writing the file",
    "sample": "drawing the users",
    "simulate": "simulating a trace",
}


class Phases:
    """Time in a nested phase counts for that phase only."""

    def __init__(self, spark: Any = None, partitions: int | None = None) -> None:
        self.spark = spark
        self.partitions = partitions  # for shuffles, once the trace's size is known
        self.seconds: dict[str, float] = {}
        self._nested, self._begun = 0.0, set[str]()

    @contextmanager
    def enter(self, name: str) -> Iterator[None]:
        event("stage", DOING[name], stage=name, again=name in self._begun)
        self._begun.add(name)
        began, outer, self._nested = time.monotonic(), self._nested, 0.0
        try:
            with worker_errors(), ExitStack() as stack:
                if self.spark is not None:
                    stack.enter_context(self.named(name))
                    stack.enter_context(self._tuned(name))
                yield
        finally:
            spent = time.monotonic() - began
            self.seconds[name] = round(self.seconds.get(name, 0) + spent - self._nested, 3)
            self._nested = outer + spent

    def named(self, step: str) -> Any:
        """Name the Spark jobs of a block."""
        from cem_spark.spark.session import described  # the first phase is PySpark's import

        return described(self.spark, f"cem-spark: {step}")

    def _tuned(self, phase: str) -> Any:
        from cem_spark.spark import tuning

        return tuning.filled_in(self.spark, tuning.for_phase(phase, self.partitions))
