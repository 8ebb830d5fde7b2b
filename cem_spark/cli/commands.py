"""One function a command. Each returns the text to print."""

import re
from collections.abc import Callable

from cem_spark import api, simulation
from cem_spark.analysis.tree import one_tree
from cem_spark.cli import texts
from cem_spark.cli.options import Invocation
from cem_spark.errors import InputError
from cem_spark.results import export as exporting
from cem_spark.runs import fitting, questions, simulating
from cem_spark.runs.exporting import export as export_file
from cem_spark.runs.run import Given, Run
from cem_spark.runs.summary import cost_of, statistics
from cem_spark.spark.remote import to_write
from cem_spark.trace import planner
from cem_spark.trace.forecast import Forecast
from cem_spark.trace.messages import require_reposts


def _out(run: Run) -> str:
    return str(to_write(run.spark, str(run.request.output.out)))


def _given(given: Invocation) -> Given:
    known = given.known
    return Given(
        given.truth.truth,
        known.known,
        known.known_users,
        known.known_columns,
        given.previous.previous,
        given.truth.truth_users,
    )


def sample(run: Run, given: Invocation) -> str:
    target, plan = run.file(str(run.request.output.out), given.trace), given.sampling
    users = api.sample(api.Trace(run.trace), plan.users, plan.seed)
    reposters = run.trace.counts.reposters
    with run.phases.enter("sample"):
        exporting.export_table(users, target, raw=False)
    return (
        f"Wrote {min(plan.users, reposters):,} of the {reposters:,} users who repost to {target}.\n"
        "Fetch whom each of them follows, as your collector saves it or as rows of src, dst (dst "
        "follows src). Then run `infer` "
        f"with --known FILE --known-users {target}."
    )


def infer(run: Run, given: Invocation) -> str:
    summary, _ = fitting.infer(run, _given(given))
    return texts.fit(summary, _out(run), run.request.extras.report)


def inspect(run: Run, given: Invocation) -> str:
    trace = run.trace
    limit, forecast = (
        planner.work_limit(trace, run.request.settings),
        Forecast.of(trace, cost_of(trace), run.phases.seconds),
    )
    text = texts.trace(
        statistics(trace), trace.cleaned.findings.roles, limit, planner.cores(trace), forecast
    )
    try:
        require_reposts(run.trace)
    except InputError as error:
        if not run.trace.counts.rows:
            raise
        text += f"\n\n{error}"
    return text


def compare(run: Run, given: Invocation) -> str:
    summary = fitting.compare(run, _given(given))
    return f"{api.Comparison(summary)}\n\nReport: {_out(run)}/report.html"


def evaluate(run: Run, given: Invocation) -> str:
    verdict, figures = questions.evaluate(run, given.graph, _given(given))
    examples = []
    if verdict.feasibility.unexplained_reposts and verdict.unexplained is not None:
        examples = verdict.unexplained.drop("t").sort("episode", "pid").take(10)
    saved = run.request.output.out and f"{_out(run)}/unexplained"
    return texts.evaluation(figures, examples, saved)


def explain(run: Run, given: Invocation) -> str:
    if (user := given.explain.user) is not None:
        if given.explain.post is not None or run.request.output.out:
            raise InputError("--user prints one user's edges. Leave out --post and --out.")
        return texts.account(questions.edges_of_user(run, given.graph, user))
    if given.explain.post is not None:
        return _explain_post(run, given, given.explain.post)
    with run.folder("explain", given.graph) as folder:
        if folder is None:
            raise InputError("explain needs --out DIR for the whole trace, --post ID or --user ID.")
        asked = questions.Question.of(run, given.graph)
        parents = asked.parents()
        with run.phases.enter("write"):
            folder.write("parents", parents)
        reposts = folder.publish({**statistics(asked.run.trace), **asked.described()})["reposts"]
    return f"The parents of {reposts:,} reposts: {folder.root}/parents"


def _explain_post(run: Run, given: Invocation, post: str) -> str:
    from cem_spark.report.drawings import tree_picture

    name = given.explain.picture or f"post-{re.sub(r'[^A-Za-z0-9]+', '-', post)[-60:]}.png"
    if not name.lower().endswith((".png", ".svg")):
        raise InputError(f"--picture is {name!r}; it must end in .png or .svg.")
    target = run.file(name)
    asked = questions.Question.of(run, given.graph)
    episodes, parents = api.Trace(asked.run.trace).episodes, asked.parents()
    with run.phases.enter("explain"):
        tree = one_tree(episodes, parents, post, asked.profiles)
    with exporting.whole_file(target) as write:
        write(tree_picture(tree, name[-3:].lower()))
    return f"{texts.tree(tree)}\n\nPicture: {target}"


def users(run: Run, given: Invocation) -> str:
    table, figures = questions.users(run, given.graph, given.previous.previous)
    return texts.spreaders(table, figures, f"{_out(run)}/users")


def export(run: Run, given: Invocation) -> str:
    how = given.export
    target = export_file(run, given.graph, how)
    advice = (
        ""
        if how.follower_first
        else " For PageRank or in-degree as popularity, pass --follower-first."
    )
    return f"Wrote {target}\n{exporting.DIRECTIONS[how.follower_first]}{advice}"


def simulate(run: Run, given: Invocation) -> str:
    plan, kind = given.simulation, given.files.format
    with run.folder("simulate") as folder, run.phases.enter("simulate"):
        assert folder is not None
        if kind == "parquet":
            for name, frame in zip(
                ("trace", "follows"), simulating.simulate(run.spark, plan), strict=True
            ):
                folder.write(f"{name}.parquet", frame)
            edges = (folder.new / "follows.parquet").read_frame().count()
        else:
            world = simulation.make_world(plan)
            exporting.write_numbers(folder.new / "follows.csv", simulation.follows(world))
            exporting.write_numbers(folder.new / "trace.csv", simulation.trace(plan, world))
            edges = len(world.src)
        figures = {"users": simulation.population(plan), "edges": edges, "settings": vars(plan)}
        folder.publish({**figures, "tables": [f"trace.{kind}", f"follows.{kind}"]})
    return (
        f"Trace of {plan.rows:,} rows: {folder.root}/trace.{kind}\n"
        f"True graph of {edges:,} edges: {folder.root}/follows.{kind}"
    )


HANDLERS: dict[str, Callable[[Run, Invocation], str]] = {
    "infer": infer,
    "inspect": inspect,
    "evaluate": evaluate,
    "compare": compare,
    "explain": explain,
    "export": export,
    "sample": sample,
    "simulate": simulate,
    "users": users,
}
