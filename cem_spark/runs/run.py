"""One run of a command or of an API call: its trace, its settings and its output folder."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, StrictError
from cem_spark.evaluation.graph import Graph
from cem_spark.evaluation.judge import Truth
from cem_spark.results.folder import Folder, open_folder
from cem_spark.results.stored import GraphLike, read_graph
from cem_spark.settings import Output, Request
from cem_spark.spark.clock import Clock
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import Location
from cem_spark.trace.prepared import Prepared, load_trace

# Rows that a sound trace drops too, so --strict does not count them.
DROPPED_BY_DESIGN = ("never_reposted", "outside_window", "not_a_post")


@dataclass
class Opening:
    folder: Folder | None
    truth: Truth | None = None
    finished: dict[str, Any] | None = None  # the summary, if a killed run left nothing to do


@dataclass
class Run:
    spark: SparkSession
    request: Request
    data: Prepared | DataFrame | str = ""
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        self.clock.spark = self.spark
        if self.request.judging.graphframes:
            require_jars(self.spark)

    @cached_property
    def trace(self) -> Prepared:
        """Read at first use, so that a wrong output or graph is reported before the long wait."""
        if isinstance(self.data, Prepared):
            return self.data
        return load_trace(self.spark, self.data, self.request.reading, self.clock)

    def graph(self, graph: GraphLike, columns: str | None) -> Graph:
        with self.clock.stage("read"):
            return read_graph(self.spark, graph, self.request.reading, columns)

    def truth(self, truth: GraphLike | None) -> Truth | None:
        if truth is None:
            return None
        graph, trace = self.graph(truth, self.request.judging.truth_columns), self.trace
        with self.clock.stage("evaluate"):
            return Truth.of(trace, graph)

    def folder(self, kind: str, *inputs: object) -> AbstractContextManager[Any]:
        """The claimed output folder, or None if nothing is to be stored."""
        output = self.request.output
        if output.out is None:
            return nullcontext()
        # What identifies "the same command" when a killed run's result is found whole.
        same = repr((replace(self.request, output=Output()), inputs))
        root = to_write(self.spark, output.out)
        return open_folder(root, kind, same, output.overwrite, output.lease_seconds)

    def file(self, path: str) -> Location:
        target = to_write(self.spark, path)
        if target.is_folder():
            raise InputError(f"{path} is a folder. Name a file.")
        if target.exists() and not self.request.output.overwrite:
            raise InputError(f"{path} exists. Pass --overwrite, or choose another name.")
        return target

    @contextmanager
    def opening(self, kind: str, truth: GraphLike | None) -> Iterator[Opening]:
        """What comes before any fit: claim the folder, read the inputs, judge what was dropped."""
        with self.folder(kind, truth) as folder:
            true = self.truth(truth)
            finished = folder and folder.finished(self.trace.fingerprint)
            if finished is None:
                self._check_dropped()
                if folder and self.trace.counts["malformed"]:
                    folder.write("rejected", self.trace.source.rejected)
            yield Opening(folder, true, finished)

    def _check_dropped(self) -> None:
        dropped = {k: n for k, n in self.trace.dropped.items() if n and k not in DROPPED_BY_DESIGN}
        rows, options = self.trace.counts["rows"], self.request.running
        if options.strict and sum(dropped.values()) > options.max_dropped * rows:
            listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
            raise StrictError(
                f"--strict: more than {options.max_dropped:.1%} of the {rows:,} rows were "
                f"dropped ({listed}). Mend the trace, or raise --max-dropped."
            )
