"""One function a command. Each runs it, and returns the text to print with its figures."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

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


class Outcome(NamedTuple):
    text: str
    summary: dict[str, Any]  # whose figures go into the status file


def _place(run: Run, out: object) -> str:
    return str(to_write(run.spark, str(out)))


def _sample(run: Run, options: commands.Sample) -> Outcome:
    _, reposters = sample.sample(run, options)
    target, drawn = _place(run, options.out), min(options.users, reposters)
    text = (
        f"Wrote {drawn:,} of the {reposters:,} users who repost to "
        f"{target}.\nFetch whom each of them follows, as your collector saves it or as rows of "
        f"src, dst (dst follows src). Then run `infer` with --known FILE --known-users {target}."
    )
    return Outcome(text, {"users": drawn, "reposters": reposters})


def _infer(run: Run, options: commands.Infer) -> Outcome:
    summary, _ = infer.infer(run, options)
    return Outcome(texts.fit(summary, _place(run, options.out), options.report), summary)


def _inspect(run: Run, options: commands.Inspect) -> Outcome:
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
    return Outcome(text, statistics(trace))


def _compare(run: Run, options: commands.Compare) -> Outcome:
    found = compare.compare(run, options)
    return Outcome(f"{found}\n\nReport: {_place(run, options.out)}/report.html", found.summary)


def _evaluate(run: Run, options: commands.Evaluate) -> Outcome:
    verdict, figures = evaluate.evaluate(run, options)
    examples = []
    if verdict.feasibility.unexplained_reposts and verdict.unexplained is not None:
        examples = verdict.unexplained.drop("t").sort("episode", "pid").take(10)
    saved = f"{_place(run, options.out)}/unexplained" if options.out else None
    return Outcome(texts.evaluation(figures, examples, saved), figures)


def _explain(run: Run, options: commands.Explain) -> Outcome:
    saved = f"\n\nTable: {_place(run, options.out)}" if options.is_csv else ""
    if options.user is not None:
        return Outcome(texts.account(explain.of_user(run, options)) + saved, {})
    if options.post is not None:
        name = f"post-{re.sub(r'[^A-Za-z0-9]+', '-', str(options.post))[-60:]}.png"
        options = replace(options, picture=options.picture or name)
        tree, _ = explain.of_post(run, options)
        text = f"{texts.tree(tree)}\n\nPicture: {_place(run, options.picture)}{saved}"
        return Outcome(text, {"reposts": tree.size})
    if options.out is None:
        raise InputError("explain needs --out DIR for the whole trace, --post ID or --user ID.")
    _, reposts = explain.of_trace(run, options)
    table = _place(run, options.out) + ("" if options.is_csv else "/parents")
    return Outcome(f"The parents of {reposts:,} reposts: {table}", {"reposts": reposts})


def _users(run: Run, options: commands.Users) -> Outcome:
    table, figures = users.users(run, options)
    out = _place(run, options.out)
    saved = f"{out}/users", f"{out}/coordinated_posts"
    if options.is_csv:
        saved = out, f"{out[:-4]}{users.POSTS_SUFFIX}{out[-4:]}"
    return Outcome(texts.spreaders(table, figures, *saved), figures)


def _export(run: Run, options: commands.Export) -> Outcome:
    text = f"Wrote {export.export(run, options)}\n{DIRECTIONS[options.follower_first]}"
    if not options.follower_first:
        text += " For PageRank or in-degree as popularity, pass --follower-first."
    return Outcome(text, {})


def _simulate(run: Run, options: commands.Simulate) -> Outcome:
    edges, folder = simulate.write(run, options), _place(run, options.out)
    text = (
        f"Trace of {options.rows:,} rows: {folder}/trace.{options.format}\n"
        f"True graph of {edges:,} edges: {folder}/follows.{options.format}"
    )
    return Outcome(text, {"rows": options.rows, "edges": edges})


HANDLERS: dict[str, Callable[[Run, Any], Outcome]] = {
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
