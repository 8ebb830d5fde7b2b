"""Reading a trace: again if its whole columns call for that, or with the columns that fit."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from pyspark.sql import SparkSession

from cem_spark.reading import canonical, columns, reposts
from cem_spark.reading.advice.adviser import Adviser
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.origin import find
from cem_spark.reading.reader import Data, Input, Reading, accepted, is_too_malformed, read_once
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace


def read_rows(
    spark: SparkSession,
    data: Data,
    options: ReadOptions,
    workspace: Workspace,
    withhold: bool = False,
) -> Input:
    """Columns are guessed only where the run would otherwise be refused.

    `workspace` must hold nothing else.
    """
    adviser = Adviser(
        spark, find(spark, data) if isinstance(data, str) else data, options, withhold
    )
    try:
        found, reading = _read(adviser, workspace)
    except columns.MissingColumn as error:
        adviser.file = error.file
        if not error.is_misnamed and (guessed := _guessed(adviser, workspace)):
            return guessed
        raise columns.MissingColumn(f"{str(error).rstrip()} {adviser.cure()}") from None
    if _is_futile(found, options) and (plain := adviser.plain()) and _only_adds(plain[0], found):
        workspace.free_all_but()
        if guessed := _guessed(adviser, workspace):
            return guessed
        found, reading = _read(adviser, workspace)
    return accepted(found, reading, options)


def _read(adviser: Adviser, workspace: Workspace) -> tuple[Input, Reading]:
    options = adviser.options
    marks = Conventions.of(options)
    while True:
        convert = partial(reposts.trace_batch, marks, Window.of(options))
        reading = Reading("trace", columns.TRACE, canonical.ROWS, convert, adviser.withhold)
        found = read_once(adviser.spark, adviser.data, reading, options, workspace)
        name = next((d["columns"].get("t", "t") for d in found.description), "t")
        final = marks.for_whole_trace(found.seen, name)
        if final == marks:
            return replace(found, adviser=adviser), reading
        workspace.free_all_but()
        marks = final


def _is_futile(found: Input, options: ReadOptions) -> bool:
    counts = found.counts
    no_episode = counts.originals in (0, counts.usable)
    return found.is_table and counts.rows > 0 and (no_episode or is_too_malformed(counts, options))


def _only_adds(guess: ReadOptions, found: Input) -> bool:
    """A column with a usual name may be broken just tonight, so no other stands in for it."""
    guessed = columns.chosen(guess.columns, columns.TRACE)
    for source in found.description:
        taken = {role: source["columns"].get(role) for role in columns.TRACE.needed}
        if source["format"] == "json" and taken["rid"] == "rid":  # what is sought if no key fits
            del taken["rid"]
        if any(name and guessed.get(role, name) != name for role, name in taken.items()):
            return False
    return True


def _guessed(adviser: Adviser, workspace: Workspace) -> Input | None:
    """With the one reading that plainly fits the sample, if it holds for the whole trace too."""
    if (plain := adviser.plain()) is None:
        return None
    options, said = plain
    with suppress(columns.MissingColumn):
        found, reading = _read(replace(adviser, options=options, file=None), workspace)
        if not _is_futile(found, options):
            return replace(accepted(found, reading, options), guessed=said)
    workspace.free_all_but()
    return None
