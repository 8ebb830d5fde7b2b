"""`evaluate`: how well a graph explains a trace, and how near it is to the true one."""

from dataclasses import replace
from typing import Any

from cem_spark.analysis.evaluation import Verdict, evaluate_graph
from cem_spark.results.stored import summary_behind, table_at
from cem_spark.runs import question
from cem_spark.runs.commands import Evaluate
from cem_spark.runs.inputs import open_graph, read_truth
from cem_spark.runs.list_checks import checked_truth
from cem_spark.runs.run import Run, claim
from cem_spark.runs.summary import statistics
from cem_spark.settings import EvaluateOptions


def evaluate(run: Run, options: Evaluate) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its figures as the user gets them."""
    with claim(run, options, "evaluate") as run:
        folder, given = run.folder, open_graph(run, options.graph)
        summary = summary_behind(run.spark, given)
        if folder is not None:  # the reposts of users who were left out are the unexplained ones
            run.erasure.require_list("The graph", summary)
        true_graph = read_truth(run, options)
        # Judging a graph by reposts that it has not seen is a fair question, so all are kept.
        asked = question.read(run, options, given, any_trace=True)
        known = None if asked.graph.known is None else asked.graph.known.select("dst")
        truth, on_truth = checked_truth(run.phases, asked.trace, true_graph, known)
        with run.phases.enter("evaluate"):
            verdict = evaluate_graph(asked.trace, asked.graph, truth, options.part(EvaluateOptions))
            figures = {**verdict.figures, **asked.described(on_truth)}
            if folder is not None:
                assert verdict.unexplained is not None
                folder.write("unexplained", verdict.unexplained)
                folder.publish({**figures, "trace": statistics(asked.trace)})
    if folder is not None:
        verdict = replace(verdict, unexplained=table_at(folder.root / "unexplained"))
    elif run.erasure.missing_list(summary):
        verdict = replace(verdict, unexplained=None)
    return verdict, figures
