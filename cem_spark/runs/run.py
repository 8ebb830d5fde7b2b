"""One run of a command or of an API call: its trace, its settings and its output folder."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.advice import occasions
from cem_spark.advice.adviser import Adviser
from cem_spark.analysis.chance import CHANCE, Chance, against_chance
from cem_spark.analysis.coverage import ALL, LISTED, require_everyones_edges
from cem_spark.analysis.evaluation import Truth
from cem_spark.analysis.graph import Graph
from cem_spark.errors import InputError, StrictError
from cem_spark.methods.known.lists import Known
from cem_spark.progress import log
from cem_spark.reading.origin import TABLE_PREFIX, find
from cem_spark.reading.reader import read_profiles, read_users
from cem_spark.reading.user_lists import Source
from cem_spark.results.contents import CONTENTS, SUMMARY, read_summary
from cem_spark.results.folder import Folder, open_folder
from cem_spark.results.stored import GraphLike, Result, read_graph
from cem_spark.runs import edge_lists, erasure
from cem_spark.runs.edge_lists import ListNote
from cem_spark.runs.summary import announce
from cem_spark.settings import Output, Request
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.phases import Phases
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.storage import Location
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.exclusion import Exclusion, for_input, hidden_from_errors
from cem_spark.trace.exclusion_checks import require_no_names
from cem_spark.trace.loading import load_trace, moved_to, with_profiles
from cem_spark.trace.losses import require_few_lost
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.profiles import latest
from cem_spark.version import __version__


@dataclass(frozen=True)
class Given:
    """Beside the trace: a true graph to evaluate by, lists to learn from, and the last result."""

    truth: GraphLike | None = None
    known: DataFrame | str | None = None
    known_users: DataFrame | str | None = None
    known_columns: str | None = None
    previous: Result | str | None = None
    truth_users: DataFrame | str | None = None

    def __post_init__(self) -> None:
        if self.known is None and self.known_users is not None:
            raise InputError("--known-users needs --known, the file of their follows.")
        if self.truth is None and self.truth_users is not None:
            raise InputError("--truth-users needs --truth, the file of their follows.")
        if self.known is None and self.known_columns is not None:
            raise InputError("--known-columns needs --known, the file whose columns they are.")


@dataclass
class Inputs:
    given: Given
    folder: Folder | None
    truth: Truth | None = None
    known: Known | None = None
    notes: tuple[ListNote | None, ...] = ()
    identity: str = ""  # see `Run.identity`
    finished: dict[str, Any] | None = None  # the summary, if a killed run left nothing to do


@dataclass
class Run:
    spark: SparkSession
    request: Request
    data: Prepared | DataFrame | str = ""
    phases: Phases = field(default_factory=Phases)
    workspace: Workspace = field(default_factory=Workspace)
    earlier: Workspace | None = None  # where a killed run may have left the prepared trace
    profiles: DataFrame | str | None = None
    exclude_users: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        self.phases.spark = self.spark
        if self.request.evaluating.graphframes:
            require_jars(self.spark)

    @cached_property
    def exclusion(self) -> Exclusion | None:
        if isinstance(self.data, Prepared):
            return self.data.exclusion
        if not self.exclude_users:
            return None
        with self.phases.enter("read"):
            return Exclusion.read(self.spark, self.exclude_users, self.request.reading)

    def require_list(self, what: str, summary: dict[str, Any] | None) -> None:
        """Refuse to build on a result without the --exclude-users that it was made with."""
        erasure.require_list(what, summary, self.exclusion, self.request.erasure)

    @cached_property
    def trace(self) -> Prepared:
        """Read at first use, so that a wrong output or graph is reported before the long wait."""
        trace, file = self.data, self._profile_file()
        if not isinstance(trace, Prepared):
            trace = self._loaded(trace, file)
            self.phases.partitions = trace.partitions
            with self.phases.enter("blocks"):
                announce(trace)
            return trace
        self.phases.partitions = trace.partitions
        with self.phases.enter("clean"):
            if self.workspace.scratch is not None:
                trace = moved_to(self.workspace, trace)
            return trace if file is None else with_profiles(trace, file)

    def _loaded(self, data: DataFrame | str, profiles: DataFrame | None) -> Prepared:
        with self.phases.enter("read"):
            source = find(self.spark, data) if isinstance(data, str) else data
        options, kept = self.request.reading, (self.workspace, self.earlier)
        adviser = Adviser(self.spark, source, options, withhold=self.exclusion is not None)
        advise = partial(occasions.on_counts, adviser)
        with hidden_from_errors(self.exclusion), occasions.on_refusals(adviser):
            return load_trace(
                self.spark, source, options, advise, self.phases, *kept, profiles, self.exclusion
            )

    def _profile_file(self) -> DataFrame | None:
        if self.profiles is None:
            return None
        options = self.request.reading.for_lists(None)
        try:
            with self._reading():
                found = read_profiles(
                    self.spark, self.profiles, options, self._input_workspace, self.withholds
                )
                profiles = latest(found.profiles)
                if self.exclusion is not None:
                    require_no_names(self.exclusion, profiles)
                return self.without_excluded(profiles, "uid")
        except InputError as error:
            raise InputError(f"--profiles: {error}") from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """The phase in which a list is read, with the excluded users still in it."""
        with hidden_from_errors(self.exclusion), self.phases.enter("read"):
            yield

    @property
    def withholds(self) -> bool:
        """Whether messages must show none of the input's values."""
        return self.exclusion is not None

    @property
    def _input_workspace(self) -> Workspace:
        return for_input(self.workspace, self.exclusion)

    def without_excluded(self, table: DataFrame, *columns: str) -> DataFrame:
        if self.exclusion is None:
            return table
        return self.exclusion.excluded.removed_from(table, *columns)

    def graph(self, graph: GraphLike) -> tuple[Graph, ListNote | None]:
        """An edge list is read before the trace, and then tested against it."""
        found = self._read_graph(graph, "graph", self.request.evaluating.graph_columns)
        if found.source is None:
            return found, None
        trace = self.trace
        with self.phases.enter("evaluate"):
            return edge_lists.tested_graph(trace, found)

    def truth(
        self, given: Given, skipped: DataFrame | None
    ) -> tuple[Truth | None, ListNote | None]:
        """`skipped` (dst) are the users whose edges count neither way."""
        if given.truth is None:
            return None, None
        whose, note = given.truth_users, None
        is_word = isinstance(whose, str) and whose in (ALL, LISTED)
        are_lists = whose is not None and not (is_word and whose == ALL)
        graph = self._read_graph(
            given.truth, "truth", self.request.evaluating.truth_columns, are_lists
        )
        owners = None if is_word else self._users(whose, "--truth-users")
        trace = self.trace
        with self.phases.enter("evaluate"):
            if graph.source is not None:
                graph, note = edge_lists.tested_graph(trace, graph, are_lists, owners)
            elif are_lists:
                raise InputError("--truth is a result, which holds no lists. Drop --truth-users.")
            truth = Truth.of(trace, graph, skipped)
            if whose is None and graph.source is not None:
                require_everyones_edges(trace, graph, skipped)
            return truth, note

    def known(self, given: Given) -> tuple[Known | None, ListNote | None]:
        if given.known is None:
            return None, None
        options = self.request.reading.for_lists(given.known_columns)
        with self._reading():
            source = edge_lists.read_known(
                self.spark, given.known, options, self._input_workspace, self.withholds
            )
            if self.exclusion is not None:
                source = edge_lists.list_without(self.exclusion.excluded, source, self.workspace)
        asked = self._users(given.known_users, "--known-users")
        require_reposts(self.trace)
        with self.phases.enter("known"):
            return edge_lists.tested_known(self.trace, source, asked)

    def _read_graph(
        self, graph: GraphLike, name: str, columns: str | None, whole_lists: bool = False
    ) -> Graph:
        options, workspace = self.request.reading.for_lists(columns), self._input_workspace
        with self._reading():
            found = read_graph(
                self.spark, graph, options, workspace, name, self.withholds, whole_lists
            )
            if self.exclusion is None:
                return found
            return edge_lists.graph_without(self.exclusion.excluded, found, self.workspace)

    def _users(self, users: DataFrame | str | None, flag: str) -> DataFrame | None:
        if users is None:
            return None
        options = self.request.reading.for_lists(None)
        try:
            with self._reading():
                found = read_users(
                    self.spark, users, options, self._input_workspace, self.withholds
                )
                return self.without_excluded(found.rows, "uid")
        except InputError as error:
            raise InputError(f"{flag}: {error}") from error

    def chance(self) -> Chance:
        """The test against chance, which --strict makes a condition."""
        trace = self.trace
        require_reposts(trace)
        with self.phases.enter("chance"):
            found = against_chance(trace)
        if self.request.running.strict and found.verdict == CHANCE:
            raise StrictError(f"--strict: {found.warnings[0]} Without --strict it is published.")
        for warning in found.warnings:
            log.warning(warning)
        return found

    def identity(self, known: Known | None, truth: Truth | None, *notes: ListNote | None) -> str:
        """Equal only if all that a result is made from is: content, settings and version."""
        trace = self.trace
        parts = (
            __version__,
            (self.request.reading, self.request.settings),
            (trace.identity, sorted(trace.counts.dropped.items()), trace.counts.rows),
            known and known.checksum(),
            truth and truth.checksum(),
            edge_lists.described(*notes),
            trace.cleaned.findings.excluded,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @contextmanager
    def folder(self, kind: str, *inputs: object, adding: bool = False) -> Iterator[Folder | None]:
        """The claimed output folder, which then keeps the run's frames; None without an output.

        With `adding`, it holds a result already. Frames of the run do not outlive this block.
        """
        output = self.request.output
        if output.out is None:
            yield None
            return
        lists = self.exclusion and self.exclusion.checksum
        # What identifies "the same command" when a killed run's result is found whole.
        same = repr((replace(self.request, output=Output()), inputs, lists))
        root = to_write(self.spark, output.out)
        with open_folder(
            root, kind, same, output.overwrite or adding, output.lease_seconds
        ) as folder:
            self.workspace = self.earlier = folder.workspace
            self.require_list(f"The result in {root}", read_summary(root))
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

    def read(self, given: Given, folder: Folder | None) -> Inputs:
        """Read every input, and check what the trace lost."""
        known, on_known = self.known(given)
        true, on_truth = self.truth(given, None if known is None else known.users)
        identity = self.identity(known, true, on_known, on_truth)
        finished = folder.finished(identity) if folder else None
        if finished is None:
            self._check_dropped()
            if folder and self.trace.cleaned.rejected is not None:
                folder.write("rejected", self.trace.cleaned.rejected)
        return Inputs(given, folder, true, known, (on_known, on_truth), identity, finished)

    def _check_dropped(self) -> None:
        counts, options = self.trace.counts, self.request.running
        dropped = {reason: n for reason, n in counts.faults_in_window.items() if n}
        rows = counts.rows_in_window
        if options.strict and sum(dropped.values()) > options.max_dropped * rows:
            listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
            where = " that may be in the window" if rows < counts.rows else ""
            raise StrictError(
                f"--strict: more than {options.max_dropped:.1%} of the {rows:,} rows{where} were "
                f"dropped ({listed}). Mend the trace, or raise --max-dropped."
            )
        require_few_lost(counts, self.trace.cleaned.findings.lost, options.max_dropped)
