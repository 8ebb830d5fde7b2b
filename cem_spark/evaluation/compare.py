"""Run methods on one preparation of a trace, and gather what the table and the page show."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import run_bounds
from cem_spark.evaluation.graph import Graph
from cem_spark.evaluation.holdout import split_by_time
from cem_spark.evaluation.judge import feasibility, judge
from cem_spark.methods import run_method
from cem_spark.methods.job import Fit, Job
from cem_spark.progress import event
from cem_spark.settings import JudgeOptions, Settings
from cem_spark.trace.episodes import Episodes
from cem_spark.trace.prepared import Prepared

SHOWN_USERS = 10


def compare(
    trace: Prepared,
    methods: Sequence[str],
    settings: Settings,
    truth: Graph | None,
    options: JudgeOptions,
    holdout: bool,
    run: Callable[[Settings], Fit] | None = None,
) -> dict[str, Any]:
    """`run` fits one method to the whole trace, for callers that also store the fit."""
    trace.require_reposts()
    episode = example_episode(trace)
    halves = split_by_time(trace) if holdout else None
    entries = {}
    for method in methods:
        event("method", f"method: {method}", method=method)
        own = replace(settings, method=method)
        fit = run(own) if run else run_method(Job(trace, own))
        entries[method] = describe(trace, fit, truth, options, episode)
        fit.outcomes.unpersist()
        if halves is not None:
            event("method", f"method: {method}, without the held-out episodes", method=method)
            early = run_method(Job(halves[0], own))
            entries[method]["holdout"] = feasibility(halves[1], Graph.of(early))
            early.outcomes.unpersist()
    return {**trace.statistics(), "example": episode, "methods": entries}


def describe(
    trace: Prepared, fit: Fit, truth: Graph | None, options: JudgeOptions, episode: dict[str, Any]
) -> dict[str, Any]:
    graph = Graph.of(fit)
    entry: dict[str, Any] = {
        "fit": fit.summary,
        "evaluation": judge(trace, graph, truth, options),
        "example_edges": _edges_within(graph, episode),
    }
    if fit.summary["method"] == "cem" and fit.pairs is not None:
        entry["classes"] = _classes(fit.pairs)
    return entry


def example_episode(trace: Prepared) -> dict[str, Any]:
    """The start of an episode of about SHOWN_USERS users: the one with the most active users."""

    def best(part: Episodes) -> list[tuple[Any, ...]]:
        bounds = run_bounds(part.author)
        if len(bounds) < 2:
            return []
        size = np.diff(bounds)
        misfit = np.where(size < SHOWN_USERS, SHOWN_USERS - size + size.max(), size - SHOWN_USERS)
        steps = np.add.reduceat(np.diff(part.before, prepend=0) > 0, bounds[:-1])
        activity = np.add.reduceat(np.minimum(part.of_user("activity"), 20), bounds[:-1])
        i = np.lexsort((-activity, -steps, misfit))[0]
        rows = part.table.slice(bounds[i], min(size[i], SHOWN_USERS)).to_pylist()
        order = (
            max(SHOWN_USERS - size[i], 0),
            size[i],
            -steps[i],
            -activity[i],
            rows[0]["episode"],
        )
        return [(order, int(size[i]), rows)]

    _, size, rows = trace.parts.flatMap(best).min(lambda found: found[0])
    users = [{"uid": row["uid"], "before": row["before"]} for row in rows]
    return {"episode": rows[0]["episode"], "size": size, "users": users}


def _edges_within(graph: Graph, episode: dict[str, Any]) -> list[list[int]]:
    """The edges that could have carried the example, as positions in it."""
    users = episode["users"]
    place = {user["uid"]: i for i, user in enumerate(users)}

    def within(edges: pa.Table) -> list[list[int]]:
        inside = (pc.is_in(edges[end], pa.array(list(place))) for end in ("src", "dst"))
        return [
            [place[e["src"]], place[e["dst"]]] for e in edges.filter(pc.and_(*inside)).to_pylist()
        ]

    return sorted(e for e in graph.tables.flatMap(within).collect() if e[0] < users[e[1]]["before"])


def _classes(pairs: DataFrame) -> list[dict[str, Any]]:
    """Pairs with sigma > 0 on a fixed grid of M (by half-octave) and sigma (by twentieth)."""
    cells = pairs.where("sigma > 0").groupBy(F.round(F.log2("m") * 2), F.round(F.col("sigma") * 20))
    means = [F.avg(name).alias(name) for name in ("m", "sigma", "q")]
    found = cells.agg(*means, F.count("*").alias("pairs")).select("m", "sigma", "q", "pairs")
    return [row.asDict() for row in sorted(found.collect())]
