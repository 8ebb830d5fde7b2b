"""What every step of a run works with, and how a run gets its output folder or file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace

from pyspark.sql import SparkSession

from cem_spark.erasure.exclusion import Exclusion
from cem_spark.errors import InputError
from cem_spark.options import Options, flag
from cem_spark.reading.origin import TABLE_PREFIX
from cem_spark.reading.window import with_dated_since
from cem_spark.results.contents import CONTENTS, SUMMARY, read_summary
from cem_spark.results.folder import Folder, open_folder
from cem_spark.runs.arguments import lists_of
from cem_spark.runs.cleaned_trace import Trace
from cem_spark.runs.erasing import Erasure
from cem_spark.runs.groups import EndingExclusion, Excluding, ToFolder, ToFolderOrCsv
from cem_spark.settings import GraphOptions, ReadOptions
from cem_spark.spark.graphframes import require_jars
from cem_spark.spark.phases import Phases
from cem_spark.spark.remote import to_read, to_write
from cem_spark.spark.storage import Location
from cem_spark.spark.workspace import Workspace


@dataclass(frozen=True)
class Run:
    spark: SparkSession
    phases: Phases
    reading: ReadOptions
    erasure: Erasure
    workspace: Workspace = field(default_factory=Workspace)
    folder: Folder | None = None  # once it is claimed


def begin(spark: SparkSession, options: Options, phases: Phases | None = None) -> Run:
    """A run with its lists of users to leave out, which are read before any other input."""
    phases = phases or Phases()
    phases.spark = spark
    if options.part(GraphOptions).graphframes:
        require_jars(spark)
    reading, erasure = with_dated_since(options.part(ReadOptions)), Erasure()
    if isinstance(trace := getattr(options, "trace", None), Trace):
        reading, erasure = _reading_of(trace, reading), trace.erasure
    if lists := lists_of(spark, options.part(Excluding).exclude_users):
        lists = (*erasure.sources, *lists)
        with phases.enter("read"):
            erasure = Erasure(Exclusion.read(spark, lists, reading), lists)
    is_ended = options.part(EndingExclusion).end_exclusion
    return Run(spark, phases, reading, replace(erasure, is_ended=is_ended))


def _reading_of(trace: Trace, wanted: ReadOptions) -> ReadOptions:
    """The options that a `Trace` was read with. It is too late for others."""
    own = trace.prepared.cleaned.options
    for entry in fields(ReadOptions):
        if getattr(wanted, entry.name) not in (entry.default, getattr(own, entry.name)):
            raise InputError(
                f"{flag(entry.name)} has no effect on a Trace, which is read already. Give it to "
                "read_trace or prepare."
            )
    return own


@contextmanager
def claim(run: Run, options: ToFolder, kind: str, adding: bool = False) -> Iterator[Run]:
    """The run with its output folder, if it has one. Its frames then do not outlive this block.

    With `adding`, the folder holds a result already.
    """
    if options.out is None:
        yield run
        return
    root, overwrite = to_write(run.spark, str(options.out)), options.overwrite or adding
    request = _request(options, run.erasure)
    with open_folder(root, kind, request, overwrite, options.lease_seconds) as folder:
        run.erasure.require_list(f"The result in {root}", read_summary(root))
        yield replace(run, workspace=folder.workspace, folder=folder)


def _request(options: ToFolder, erasure: Erasure) -> str:
    """What identifies "the same command" when a killed run's result is found whole."""
    plain = {
        name: value
        for name, value in vars(options).items()
        if isinstance(value, str | int | float) and name not in (*vars(ToFolder()), "log")
    }
    return repr((plain, erasure.exclusion and erasure.exclusion.checksum))


def file_to_write(run: Run, path: object, overwrite: bool, *sources: object) -> Location:
    """Where to write one file, which is made from the inputs `sources`."""
    target = to_write(run.spark, str(path))
    if target.is_folder():
        raise InputError(f"{path} is a folder. Name a file.")
    if not target.exists():
        return target
    of_result = "|".join(map(re.escape, (SUMMARY, *CONTENTS["infer"])))
    for source in sources:
        if isinstance(source, str) and not source.startswith(TABLE_PREFIX):
            place = re.escape(str(to_read(run.spark, source)))
            if re.fullmatch(f"{place}((/[^/]+)?/({of_result})(/.*)?)?", str(target)):
                raise InputError(f"{path} belongs to the input {source}. Choose another name.")
    if not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite, or choose another name.")
    return target


def csv_to_write(run: Run, options: ToFolderOrCsv, suffix: str = "") -> Location:
    """The CSV file that --out names, or with a `suffix` one beside it."""
    stem, _, ending = str(options.out).rpartition(".")
    inputs = (*options.inputs().values(), *run.erasure.sources)
    return file_to_write(run, f"{stem}{suffix}.{ending}", options.overwrite, *inputs)
