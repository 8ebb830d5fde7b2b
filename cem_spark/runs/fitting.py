"""The steps that `infer` and `compare` share: read, check and fit."""

import hashlib
import time
from dataclasses import dataclass
from functools import partial

from cem_spark.analysis.chance import CHANCE, Chance, against_chance
from cem_spark.analysis.evaluation import Truth
from cem_spark.errors import StrictError
from cem_spark.follows.notes import ListNote, described
from cem_spark.methods import run_method
from cem_spark.methods.context import FitContext
from cem_spark.methods.known.lists import Known
from cem_spark.methods.timed.learning import content_for
from cem_spark.progress import log
from cem_spark.results.folder import Folder
from cem_spark.runs.groups import Fitting
from cem_spark.runs.inputs import read_known, read_trace, read_truth
from cem_spark.runs.list_checks import checked_known, checked_truth
from cem_spark.runs.run import Run
from cem_spark.runs.summary import Fitted
from cem_spark.settings import Settings
from cem_spark.spark.background import Background
from cem_spark.spark.iterate import Checkpoints
from cem_spark.trace.losses import require_few_lost
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared
from cem_spark.version import __version__


@dataclass(frozen=True)
class Inputs:
    trace: Prepared
    known: Known | None
    truth: Truth | None
    notes: tuple[ListNote | None, ...]  # on those two
    identity: str  # equal only if all that a result is made from is: content, settings and version


def read_inputs(run: Run, options: Fitting) -> Inputs:
    """The lists are read first, so that a wrong one is reported before the long wait."""
    lists, true_graph = read_known(run, options), read_truth(run, options)
    is_timed = "timed" in options.methods_to_run()
    content = partial(content_for, with_lists=lists is not None) if is_timed else None
    trace = read_trace(run, options.trace, options.profiles, content=content)
    known, on_known = checked_known(run.phases, trace, lists)
    truth, on_truth = checked_truth(run.phases, trace, true_graph, known.users if known else None)
    parts = (
        __version__,
        (run.reading, options.settings_for(options.methods_to_run()[0])),
        (trace.identity, sorted(trace.counts.dropped.items()), trace.counts.rows),
        known and known.checksum(),
        truth and truth.checksum(),
        described(on_known, on_truth),
        trace.cleaned.findings.excluded,
    )
    identity = hashlib.sha256(repr(parts).encode()).hexdigest()
    return Inputs(trace, known, truth, (on_known, on_truth), identity)


def check_dropped(trace: Prepared, strict: bool, most: float) -> None:
    """Refuse a trace that has lost more than the share `most` of its rows or its reposts."""
    counts = trace.counts
    dropped = {reason: n for reason, n in counts.faults_in_window.items() if n}
    rows = counts.rows_in_window
    if strict and sum(dropped.values()) > most * rows:
        listed = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items())
        where = " that may be in the window" if rows < counts.rows else ""
        raise StrictError(
            f"--strict: more than {most:.1%} of the {rows:,} rows{where} were "
            f"dropped ({listed}). Mend the trace, or raise --max-dropped."
        )
    require_few_lost(counts, trace.cleaned.findings.lost, most)


def check_chance(run: Run, trace: Prepared, strict: bool = False) -> Chance:
    """The test against chance, which --strict makes a condition."""
    require_reposts(trace)
    with run.phases.enter("chance"):
        found = against_chance(trace)
    if strict and found.verdict == CHANCE:
        raise StrictError(f"--strict: {found.warnings[0]} Without --strict it is published.")
    for warning in found.warnings:
        log.warning(warning)
    return found


def fit(run: Run, options: Fitting, inputs: Inputs, settings: Settings, chance: Chance) -> Fitted:
    """One method's fit. With a folder, it resumes from the checkpoints there."""
    settings, checkpoints = settings.with_known_lists() if inputs.known else settings, None
    if run.folder is not None:
        key = hashlib.sha256(f"{inputs.identity} {settings}".encode()).hexdigest()
        checkpoints = Checkpoints(settings.method, key, options.checkpoint_seconds)
    context, began = FitContext(settings, run.phases, run.workspace, checkpoints), time.monotonic()
    found = run_method(inputs.trace, context, inputs.known)
    seconds = time.monotonic() - began
    fitted = Fitted(inputs.trace, context, found, seconds, inputs.notes, inputs.identity, chance)
    for warning in fitted.warnings:
        log.warning(warning)
    if options.strict and not found.converged:
        raise StrictError(
            f"--strict: {settings.method} did not converge, so nothing was written. Raise "
            "--max-iterations."
        )
    return fitted


def write_rejected(folder: Folder | None, trace: Prepared) -> None:
    if folder is not None and trace.cleaned.rejected is not None:
        folder.write("rejected", trace.cleaned.rejected)


def write_tables(folder: Folder, fitted: Fitted, place: str = "") -> None:
    with fitted.context.phases.enter("write"), Background(fitted.trace.spark) as background:
        for name, frame in fitted.tables.items():
            background.start(folder.write, place + name, frame)
