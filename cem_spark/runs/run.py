"""One run of a command or of an API call: its trace, its settings and its output folder."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, StrictError
from cem_spark.evaluation.graph import Graph
from cem_spark.evaluation.judge import Truth
from cem_spark.known import lists
from cem_spark.known.lists import Known
from cem_spark.reading.reader import read_users
from cem_spark.results.folder import Folder, open_folder, saved_trace
from cem_spark.results.stored import GraphLike, read_graph
from cem_spark.settings import Output, Request
from cem_spark.spark.clock import Clock
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.remote import to_write
from cem_spark.spark.storage import Location
from cem_spark.trace.prepared import Prepared, load_trace
from cem_spark.trace.saved import resume_or_prepare, save_if_due

# Rows that a sound trace drops too, so --strict does not count them.
DROPPED_BY_DESIGN = ("never_reposted", "outside_window", "not_a_post")


@dataclass(frozen=True)
class Given:
    """What is known of the true graph: all of it to judge by, or some lists to learn from."""

    truth: GraphLike | None = None
    known: DataFrame | str | None = None
    known_users: DataFrame | str | None = None

    def __post_init__(self) -> None:
        if self.known is None and self.known_users is not None:
            raise InputError("--known-users needs --known, the file of their follows.")


@dataclass
class Opening:
    folder: Folder | None
    truth: Truth | None = None
    known: Known | None = None
    finished: dict[str, Any] | None = None  # the summary, if a killed run left nothing to do


@dataclass
class Run:
    spark: SparkSession
    request: Request
    data: Prepared | DataFrame | str = ""
    clock: Clock = field(default_factory=Clock)
    saved: Location | None = None  # where a killed run may have left the prepared trace

    def __post_init__(self) -> None:
        self.clock.spark = self.spark
        if self.request.judging.graphframes:
            require_jars(self.spark)

    @cached_property
    def trace(self) -> Prepared:
        """Read at first use, so that a wrong output or graph is reported before the long wait."""
        if isinstance(self.data, Prepared):
            return self.data
        if isinstance(self.data, str) and self.saved is not None:
            return resume_or_prepare(
                self.spark, self.data, self.request.reading, self.clock, self.saved
            )
        return load_trace(self.spark, self.data, self.request.reading, self.clock)

    def graph(self, graph: GraphLike, columns: str | None) -> Graph:
        with self.clock.stage("read"):
            return read_graph(self.spark, graph, self.request.reading, columns)

    def truth(self, truth: GraphLike | None, skipped: DataFrame | None) -> Truth | None:
        if truth is None:
            return None
        graph, trace = self.graph(truth, self.request.judging.truth_columns), self.trace
        with self.clock.stage("evaluate"):
            return Truth.of(trace, graph, skipped)

    def known(self, given: Given) -> Known | None:
        if given.known is None:
            return None
        own = self.request.reading.for_lists()
        with self.clock.stage("read"):
            with _named("--known", "src, dst"):
                edges = Graph.read(self.spark, given.known, own).edges
            with _named("--known-users", "uid"):
                users = given.known_users
                fetched = None if users is None else read_users(self.spark, users, own).rows
        self.trace.require_reposts()
        with self.clock.stage("known"):
            return lists.match(self.trace, edges, fetched)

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
    def opening(self, kind: str, given: Given) -> Iterator[Opening]:
        """What comes before any fit: claim the folder, read the inputs, judge what was dropped."""
        with self.folder(kind, given) as folder:
            self.saved = folder and saved_trace(folder.root)
            known = self.known(given)
            true = self.truth(given.truth, None if known is None else known.users)
            finished = folder and folder.finished(self.trace.fingerprint)
            if finished is None:
                self._check_dropped()
                self.save_trace()
                if folder and self.trace.counts["malformed"]:
                    folder.write("rejected", self.trace.rejected)
            yield Opening(folder, true, known, finished)

    def save_trace(self) -> None:
        if self.saved is not None:
            save_if_due(self.trace, self.saved, self.request.running.checkpoint_seconds, self.clock)

    def _check_dropped(self) -> None:
        dropped = {k: n for k, n in self.trace.dropped.items() if n and k not in DROPPED_BY_DESIGN}
        if mistaken := self.trace.counts["reposts_as_originals"]:
            dropped["reposts_as_originals"] = mistaken
        rows, options = self.trace.counts["rows"], self.request.running
        if options.strict and sum(dropped.values()) > options.max_dropped * rows:
            listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
            raise StrictError(
                f"--strict: more than {options.max_dropped:.1%} of the {rows:,} rows were "
                f"dropped ({listed}). Mend the trace, or raise --max-dropped."
            )


@contextmanager
def _named(flag: str, header: str) -> Iterator[None]:
    """These files have no flag for their columns, so the reader's advice would not fit."""
    try:
        yield
    except InputError as error:
        text = re.sub(
            r" (Name them with|Give their positions).*", f" Name them {header}.", str(error)
        )
        raise InputError(f"{flag}: {text}") from error
