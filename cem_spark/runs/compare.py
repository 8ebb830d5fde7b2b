"""`compare`: several methods on one preparation of the trace, each with its figures."""

import json
from dataclasses import dataclass, replace
from typing import Any

from cem_spark.analysis.describe import example_episode
from cem_spark.analysis.evaluation import evaluate_graph, feasibility
from cem_spark.analysis.graph import Graph, scored
from cem_spark.analysis.holdout import split_by_time
from cem_spark.follows.notes import described
from cem_spark.methods import run_method
from cem_spark.methods.context import FitContext
from cem_spark.progress import event
from cem_spark.report.tables import as_text, edge_list_lines, method_table
from cem_spark.results.contents import REPORT, SUMMARY, stamped
from cem_spark.results.folder import Folder
from cem_spark.runs import fitting, reporting
from cem_spark.runs.command_line import how_made
from cem_spark.runs.commands import Compare
from cem_spark.runs.extras import Extras, check_graphframes
from cem_spark.runs.fitting import Inputs
from cem_spark.runs.run import Run, claim
from cem_spark.runs.summary import Fitted, statistics
from cem_spark.serialising import as_record
from cem_spark.settings import EvaluateOptions, GraphOptions, Settings
from cem_spark.spark.phases import Phases
from cem_spark.trace.messages import require_reposts
from cem_spark.trace.prepared import Prepared

Record = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    """The figures of several methods, as the command stores them. Print it for a table."""

    summary: Record

    def __str__(self) -> str:
        table = as_text(method_table(self.summary["methods"]))
        return "\n".join([table, *edge_list_lines(self.summary)])

    def to_html(self) -> str:
        """The report, as one page that works offline."""
        return reporting.page_of(self.summary)


def compare(run: Run, options: Compare) -> Comparison:
    extras = Extras()
    with claim(run, options, "compare") as run:
        folder, inputs = run.folder, fitting.read_inputs(run, options)
        if folder and (finished := folder.finished(inputs.identity)):  # by a run that was killed
            return Comparison(finished)
        fitting.check_dropped(inputs.trace, options.strict, options.max_dropped)
        require_reposts(inputs.trace)
        check_graphframes(inputs.trace, options.part(GraphOptions))
        if folder is not None:
            fitting.write_rejected(folder, inputs.trace)
            folder.require_free(REPORT)
        summary = _compared(run, options, inputs, extras)
        if folder is None:
            return Comparison(summary)
        if extras.failure is None:
            with extras.step(folder, REPORT):
                (folder.new / REPORT).write_text(reporting.page_of(summary))
        summary = folder.publish(extras.noted_in(summary))
    extras.raise_any_failure(folder)
    return Comparison(summary)


def _compared(run: Run, options: Compare, inputs: Inputs, extras: Extras) -> Record:
    """The summary, with an entry for each method."""
    trace, how = inputs.trace, options.part(EvaluateOptions)
    chance = fitting.check_chance(run, trace, options.strict)
    whole = {**statistics(trace), **described(*inputs.notes), "identity": inputs.identity}
    whole = chance.noted_in(whole)
    with run.phases.enter("report"):
        episode = example_episode(trace)
        truth = reporting.truth_of(inputs, episode)
        halves = split_by_time(trace) if options.holdout else None
    methods = options.named_methods() + (["known"] if inputs.known else [])
    on_the_map = next(name for name in ("known", "timed", "cem", *methods) if name in methods)
    entries, answers = {}, None
    for method in methods:
        event("method", f"method: {method}", method=method)
        given = inputs if method == "known" else replace(inputs, known=None)
        settings = options.settings_for("timed" if given.known else method)
        with run.workspace.scope() as scope:
            own = replace(run, phases=Phases(run.spark, trace.partitions), workspace=scope)
            fitted = fitting.fit(own, options, given, settings, chance)
            if method == on_the_map:
                fitted = reporting.with_trees_kept(fitted)
            summary = _stored(run.folder, fitted, method) if run.folder else fitted.summary()
            entries[method] = {"fit": summary}
            with extras.step(run.folder), run.phases.enter("evaluate"):
                graph = reporting.graph_of(fitted)
                verdict = evaluate_graph(trace, graph, inputs.truth, how)
                shown = {"evaluation": verdict.figures, **reporting.drawn_of(fitted.fit, episode)}
                if halves and not given.known:
                    shown["holdout"] = _holdout(halves, settings)
                entries[method] |= shown
                if method == on_the_map:
                    users, answers = reporting.users_and_overview(
                        run.phases, fitted, graph, method, how
                    )
                    whole = users.noted_in(whole)
    made = how_made("compare", options, run)
    shown = {"example": episode, "truth": truth, "overview": answers, "made": made}
    return {**whole, "methods": entries, **shown}


def _stored(folder: Folder, fitted: Fitted, method: str) -> Record:
    """Write one method's result below the comparison's, and give its summary."""
    place = f"methods/{method}/"
    fitting.write_tables(folder, fitted, place)
    summary = fitted.summary(list(fitted.tables))
    (folder.new / (place + SUMMARY)).write_text(json.dumps(stamped("infer", summary), indent=1))
    return summary


def _holdout(halves: tuple[Prepared, Prepared], settings: Settings) -> Record:
    """How a graph of the earlier episodes explains the later ones."""
    method, (earlier, later) = settings.method, halves
    event("method", f"method: {method}, without the held-out episodes", method=method)
    with earlier.workspace.scope() as scope:
        phases = Phases(earlier.spark, earlier.partitions)
        fit = run_method(earlier, FitContext(settings, phases, scope))
        return as_record(feasibility(later, Graph(scored(fit.edges)))[0])
