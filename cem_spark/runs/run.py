"""One run of a command or of an API call: its trace, its settings and its output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.analysis.graph import Graph
from cem_spark.analysis.judge import Truth
from cem_spark.errors import InputError, StrictError
from cem_spark.methods.known import lists
from cem_spark.methods.known.lists import Known
from cem_spark.reading.origin import TABLE_PREFIX
from cem_spark.reading.reader import read_profiles
from cem_spark.results.contents import CONTENTS, SUMMARY
from cem_spark.results.folder import Folder, open_folder
from cem_spark.results.stored import GraphLike, read_graph
from cem_spark.runs import edge_lists
from cem_spark.runs.edge_lists import ListNote
from cem_spark.settings import Output, Request
from cem_spark.spark.clock import Clock
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.storage import Location
from cem_spark.spark.store import FolderStore, Store
from cem_spark.trace.loading import load_trace, moved_to, prepared_from
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.profiles import latest

# Rows that a sound trace drops too, so --strict does not count them.
DROPPED_BY_DESIGN = ("never_reposted", "outside_window", "not_a_post")


@dataclass(frozen=True)
class Given:
    """What is known of the true graph: all of it to judge by, or some lists to learn from."""

    truth: GraphLike | None = None
    known: DataFrame | str | None = None
    known_users: DataFrame | str | None = None
    known_columns: str | None = None

    def __post_init__(self) -> None:
        if self.known is None and self.known_users is not None:
            raise InputError("--known-users needs --known, the file of their follows.")
        if self.known is None and self.known_columns is not None:
            raise InputError("--known-columns needs --known, the file whose columns they are.")


@dataclass
class Opening:
    folder: Folder | None
    truth: Truth | None = None
    known: Known | None = None
    notes: tuple[ListNote | None, ...] = ()
    finished: dict[str, Any] | None = None  # the summary, if a killed run left nothing to do


@dataclass
class Run:
    spark: SparkSession
    request: Request
    data: Prepared | DataFrame | str = ""
    clock: Clock = field(default_factory=Clock)
    store: Store = field(default_factory=Store)
    earlier: FolderStore | None = None  # where a killed run may have left the prepared trace
    profiles: DataFrame | str | None = None

    def __post_init__(self) -> None:
        self.clock.spark = self.spark
        if self.request.judging.graphframes:
            require_jars(self.spark)

    @cached_property
    def trace(self) -> Prepared:
        """Read at first use, so that a wrong output or graph is reported before the long wait."""
        trace = self._prepared()
        self.clock.partitions = trace.partitions
        return trace

    def _prepared(self) -> Prepared:
        options, trace, file = self.request.reading, self.data, self._profile_file()
        if not isinstance(trace, Prepared):
            return load_trace(
                self.spark, trace, options, self.clock, self.store, self.earlier, file
            )
        with self.clock.stage("read"):
            if isinstance(self.store, FolderStore):
                trace = moved_to(self.store, trace)
            return trace if file is None else prepared_from(trace.cleaned, file, self.store)

    def _profile_file(self) -> DataFrame | None:
        if self.profiles is None:
            return None
        options = self.request.reading.for_lists(None)
        try:
            with self.clock.stage("read"):
                return latest(
                    read_profiles(self.spark, self.profiles, options, self.store).profiles
                )
        except InputError as error:
            raise InputError(f"--profiles: {error}") from error

    def graph(self, graph: GraphLike, name: str = "graph") -> Graph:
        judging = self.request.judging
        columns = judging.truth_columns if name == "truth" else judging.graph_columns
        options = self.request.reading.for_lists(columns)
        with self.clock.stage("read"):
            return read_graph(self.spark, graph, options, self.store, name)

    def note_on(self, graph: Graph) -> ListNote | None:
        """It warns if the graph fits the trace better reversed."""
        trace = self.trace
        with self.clock.stage("evaluate"):
            return edge_lists.note_on_graph(trace, graph)

    def truth(
        self, truth: GraphLike | None, skipped: DataFrame | None
    ) -> tuple[Truth | None, ListNote | None]:
        if truth is None:
            return None, None
        graph = self.graph(truth, "truth")
        note = self.note_on(graph)
        with self.clock.stage("evaluate"):
            return Truth.of(self.trace, graph, skipped), note

    def known(self, given: Given) -> tuple[Known | None, ListNote | None]:
        if given.known is None:
            return None, None
        options = self.request.reading.for_lists(given.known_columns)
        with self.clock.stage("read"):
            found = edge_lists.read_known(
                self.spark, given.known, given.known_users, options, self.store
            )
        self.trace.require_reposts()
        with self.clock.stage("known"):
            declared = given.known_users is not None
            note = edge_lists.note_on_known(self.trace, found, declared)
            return lists.match(self.trace, found.edges, found.fetched, declared), note

    @contextmanager
    def folder(self, kind: str, *inputs: object, adding: bool = False) -> Iterator[Folder | None]:
        """The claimed output folder, where the run then stages; None if nothing is to be stored.

        With `adding`, it holds a result already. Frames of the run do not outlive this block.
        """
        output = self.request.output
        if output.out is None:
            yield None
            return
        # What identifies "the same command" when a killed run's result is found whole.
        same = repr((replace(self.request, output=Output()), inputs))
        root = to_write(self.spark, output.out)
        with open_folder(
            root, kind, same, output.overwrite or adding, output.lease_seconds
        ) as folder:
            self.store = self.earlier = folder.store
            yield folder

    def file(self, path: str, source: str = "") -> Location:
        """Where to write one file, which is made from the input at `source`."""
        target = to_write(self.spark, path)
        if target.is_folder():
            raise InputError(f"{path} is a folder. Name a file.")
        if not target.exists():
            return target
        if source and not source.startswith(TABLE_PREFIX):
            place = to_read(self.spark, source)
            parts_of_result = [place / name for name in (SUMMARY, *CONTENTS["infer"])]
            in_result = any(f"{target}/".startswith(f"{part}/") for part in parts_of_result)
            if in_result or str(target) == str(place):
                raise InputError(f"{path} belongs to the input {source}. Choose another name.")
        if not self.request.output.overwrite:
            raise InputError(f"{path} exists. Pass --overwrite, or choose another name.")
        return target

    @contextmanager
    def opening(self, kind: str, given: Given) -> Iterator[Opening]:
        """What comes before any fit: claim the folder, read the inputs, judge what was dropped."""
        with self.folder(kind, given) as folder:
            known, on_known = self.known(given)
            true, on_truth = self.truth(given.truth, None if known is None else known.users)
            finished = folder.finished(self.trace.identity) if folder else None
            if finished is None:
                self._check_dropped()
                if folder and self.trace.cleaned.rejected is not None:
                    folder.write("rejected", self.trace.cleaned.rejected)
            yield Opening(folder, true, known, (on_known, on_truth), finished)

    def _check_dropped(self) -> None:
        counts, options = self.trace.counts, self.request.running
        faults = {**counts.dropped, "reposts_as_originals": counts.reposts_as_originals}
        dropped = {
            reason: n for reason, n in faults.items() if n and reason not in DROPPED_BY_DESIGN
        }
        rows = counts.rows
        if options.strict and sum(dropped.values()) > options.max_dropped * rows:
            listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
            raise StrictError(
                f"--strict: more than {options.max_dropped:.1%} of the {rows:,} rows were "
                f"dropped ({listed}). Mend the trace, or raise --max-dropped."
            )
