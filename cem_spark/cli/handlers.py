"""One function a command. Each runs it, and returns the text to print."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cem_spark.cli import texts
from cem_spark.errors import InputError
from cem_spark.results.exporting import DIRECTIONS
from cem_spark.runs import (
    commands,
    compare,
    evaluate,
    explain,
    export,
    infer,
    sample,
    simulate,
    users,
)
from cem_spark.runs.inputs import read_trace
from cem_spark.runs.run import Run
from cem_spark.runs.summary import cost_of, statistics
from cem_spark.settings import Settings
from cem_spark.shards import planner
from cem_spark.shards.forecast import Forecast
from cem_spark.spark.remote import to_write
from cem_spark.trace.messages import require_reposts


def _place(run: Run, out: object) -> str:
    return str(to_write(run.spark, str(out)))


def _sample(run: Run, options: commands.Sample) -> str:
    _, reposters = sample.sample(run, options)
    target = _place(run, options.out)
    return (
        f"Wrote {min(options.users, reposters):,} of the {reposters:,} users who repost to "
        f"{target}.\nFetch whom each of them follows, as your collector saves it or as rows of "
        f"src, dst (dst follows src). Then run `infer` with --known FILE --known-users {target}."
    )


def _infer(run: Run, options: commands.Infer) -> str:
    summary, _ = infer.infer(run, options)
    return texts.fit(summary, _place(run, options.out), options.report)


def _inspect(run: Run, options: commands.Inspect) -> str:
    trace = read_trace(run, options.trace, options.profiles)
    limit, roles = planner.work_limit(trace, Settings()), trace.cleaned.findings.roles
    forecast = Forecast.of(trace, cost_of(trace), run.phases.seconds)
    text = texts.trace(statistics(trace), roles, limit, planner.cores(trace), forecast)
    try:
        require_reposts(trace)
    except InputError as error:
        if not trace.counts.rows:
            raise
        text += f"\n\n{error}"
    return text


def _compare(run: Run, options: commands.Compare) -> str:
    return f"{compare.compare(run, options)}\n\nReport: {_place(run, options.out)}/report.html"


def _evaluate(run: Run, options: commands.Evaluate) -> str:
    verdict, figures = evaluate.evaluate(run, options)
    examples = []
    if verdict.feasibility.unexplained_reposts and verdict.unexplained is not None:
        examples = verdict.unexplained.drop("t").sort("episode", "pid").take(10)
    saved = f"{_place(run, options.out)}/unexplained" if options.out else None
    return texts.evaluation(figures, examples, saved)


def _explain(run: Run, options: commands.Explain) -> str:
    if options.user is not None:
        return texts.account(explain.of_user(run, options))
    if options.post is not None:
        name = f"post-{re.sub(r'[^A-Za-z0-9]+', '-', str(options.post))[-60:]}.png"
        options = replace(options, picture=options.picture or name)
        tree, _ = explain.of_post(run, options)
        return f"{texts.tree(tree)}\n\nPicture: {_place(run, options.picture)}"
    if options.out is None:
        raise InputError("explain needs --out DIR for the whole trace, --post ID or --user ID.")
    _, reposts = explain.of_trace(run, options)
    return f"The parents of {reposts:,} reposts: {_place(run, options.out)}/parents"


def _users(run: Run, options: commands.Users) -> str:
    table, figures = users.users(run, options)
    return texts.spreaders(table, figures, f"{_place(run, options.out)}/users")


def _export(run: Run, options: commands.Export) -> str:
    text = f"Wrote {export.export(run, options)}\n{DIRECTIONS[options.follower_first]}"
    if options.follower_first:
        return text
    return f"{text} For PageRank or in-degree as popularity, pass --follower-first."


def _simulate(run: Run, options: commands.Simulate) -> str:
    edges, folder = simulate.write(run, options), _place(run, options.out)
    return (
        f"Trace of {options.rows:,} rows: {folder}/trace.{options.format}\n"
        f"True graph of {edges:,} edges: {folder}/follows.{options.format}"
    )


HANDLERS: dict[str, Callable[[Run, Any], str]] = {
    "infer": _infer,
    "inspect": _inspect,
    "evaluate": _evaluate,
    "compare": _compare,
    "explain": _explain,
    "export": _export,
    "sample": _sample,
    "simulate": _simulate,
    "users": _users,
}
