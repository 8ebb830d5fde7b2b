"""`infer`: claim the folder, read, check, fit and publish."""

from typing import Any

from pyspark.sql import DataFrame

from cem_spark.analysis.chance import Chance
from cem_spark.analysis.evaluation import match_with
from cem_spark.analysis.graph import Graph
from cem_spark.analysis.users_table import OF_USERS
from cem_spark.methods import TABLES
from cem_spark.progress import event, log
from cem_spark.results import catalog
from cem_spark.results.contents import REPORT
from cem_spark.results.folder import Folder
from cem_spark.results.stored import table_at
from cem_spark.runs import fitting, reporting
from cem_spark.runs.command_line import how_made
from cem_spark.runs.commands import Infer
from cem_spark.runs.extras import Extras, check_graphframes
from cem_spark.runs.fitting import Inputs
from cem_spark.runs.nightly import Nightly
from cem_spark.runs.run import Run, claim
from cem_spark.runs.summary import Fitted
from cem_spark.settings import EvaluateOptions, GraphOptions
from cem_spark.trace.prepared import Prepared

Record = dict[str, Any]


def infer(run: Run, options: Infer) -> tuple[Record, dict[str, Any] | None]:
    """The summary, and the tables unless they were stored."""
    extras, settings = Extras(), options.settings_for(*options.methods_to_run())
    with claim(run, options, "infer") as run:
        folder = run.folder
        nightly = Nightly.of(run, options.previous, options.max_change)
        inputs = fitting.read_inputs(run, options)
        summary = folder.finished(inputs.identity) if folder else None  # by a run that was killed
        if summary is None:
            chance = _check(run, options, inputs.trace, nightly)
            fitted = nightly.compared(run, fitting.fit(run, options, inputs, settings, chance))
            if folder is None:
                _write_table(run, nightly, options.edges_table, fitted.fit.edges)
                summary = fitted.summary(accuracy=_accuracy(run, fitted, inputs))
                return summary, {**fitted.tables, "profiles": inputs.trace.profile_table}
            if options.report:
                reporting.import_the_page()
                fitted = reporting.with_trees_kept(fitted)
            fitting.write_rejected(folder, inputs.trace)
            fitting.write_tables(folder, fitted)
            summary = folder.publish(_with_extras(run, options, fitted, inputs, folder, extras))
        assert folder is not None
        if options.edges_table:  # from the published edges, so that a retry needs no new fit
            _write_table(run, nightly, options.edges_table, table_at(folder.root / "edges"))
    extras.raise_any_failure(folder)
    event("done", f"wrote {folder.root}", edges=summary["edges"], converged=summary["converged"])
    return summary, None


def _check(run: Run, options: Infer, trace: Prepared, nightly: Nightly) -> Chance:
    """All that can stop a run before the fit. Gives the verdict of the test against chance."""
    fitting.check_dropped(trace, options.strict, options.max_dropped)
    if (folder := run.folder) is not None:
        (method,) = options.methods_to_run()
        rejected = [] if trace.cleaned.rejected is None else ["rejected"]
        folder.require_free(*rejected, *TABLES.get(method, ["edges"]), *nightly.tables)
        if options.report:
            folder.require_free(REPORT, *OF_USERS)
            check_graphframes(trace, options.part(GraphOptions))
    if options.edges_table and not nightly.keeps_table(run, options.edges_table):
        others = (data for name, data in options.inputs().items() if name != "previous")
        inputs: list[Any] = [*others, *run.erasure.sources]
        named = [data for data in inputs if isinstance(data, str) or hasattr(data, "inputFiles")]
        result = folder.root.uri if folder else None
        catalog.check_table(run.spark, options.edges_table, options.overwrite, result, named)
    nightly.check_trace(run, trace)
    return fitting.check_chance(run, trace, options.strict)


def _with_extras(
    run: Run, options: Infer, fitted: Fitted, inputs: Inputs, folder: Folder, extras: Extras
) -> Record:
    """The summary, once the profiles, the accuracy and the report that are due have been made."""
    tables, accuracy, profiles = list(fitted.tables), None, inputs.trace.profile_table
    if profiles is not None and not folder.is_foreign("profiles"):
        with extras.step(folder, "profiles"):
            folder.write("profiles", profiles)
            tables.append("profiles")
    if options.report:
        made, how = how_made("infer", options, run), options.part(EvaluateOptions)
        with extras.step(folder, *OF_USERS, REPORT):
            with run.phases.enter("report"):
                reported = reporting.write_report(fitted, inputs, how, folder, tables, made)
            return extras.noted_in({**reported, "seconds": dict(run.phases.seconds)})
    with extras.step(folder):
        accuracy = _accuracy(run, fitted, inputs)
    return extras.noted_in(fitted.summary(tables, accuracy))


def _accuracy(run: Run, fitted: Fitted, inputs: Inputs) -> Record | None:
    if inputs.truth is None:
        return None
    with run.phases.enter("report"):
        graph = Graph.fitted(fitted.fit, fitted.context.settings)
        return match_with(inputs.truth, graph, inputs.trace.workspace).figures


def _write_table(run: Run, nightly: Nightly, name: str | None, edges: DataFrame) -> None:
    if name and nightly.keeps_table(run, name):
        log.warning(f"A later night has been published, so the table {name} stays as it is.")
    elif name:
        with run.phases.enter("table"):
            catalog.write_table(edges, name)
