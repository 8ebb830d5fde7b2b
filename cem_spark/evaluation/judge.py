"""Judge any graph against a trace, and against the true graph if there is one."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import RDD

from cem_spark.arrays import Array
from cem_spark.errors import InputError
from cem_spark.evaluation import accuracy, degrees, paths
from cem_spark.evaluation.graph import Graph, links_of, with_shards
from cem_spark.methods.job import infeasible_episodes, tally
from cem_spark.progress import log
from cem_spark.reading.canonical import EDGES
from cem_spark.settings import JudgeOptions
from cem_spark.spark import parts
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.links import explained
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

PATH_STEPS = 1e9  # users and edges that the driver's searches may visit in all
FEWEST_SOURCES, GRAPHFRAMES_SOURCES = 200, 64


@dataclass
class Verdict:
    """One shard's part."""

    edges: pa.Table
    infeasible: tuple[Array, Array]
    counts: Counter[str]
    rankings: dict[str, accuracy.Ranking]


def _verdict(
    shard: Shard, edges: pa.Table, pairs: pa.Table | None, truth: pa.Table | None
) -> Verdict:
    linked = links_of(shard, edges).repost
    infeasible = infeasible_episodes(shard, linked)
    counts = Counter(edges=edges.num_rows, explained=int(explained(shard, linked).sum()))
    rankings = {}
    if truth is not None:
        active = np.bincount(links_of(shard, truth).edge, minlength=truth.num_rows) > 0
        counts.update(true_edges=truth.num_rows, active_true_edges=int(active.sum()))
        ranked = {"edges": edges, "pairs": pairs}
        rankings = {
            k: accuracy.ranking(v, truth, active) for k, v in ranked.items() if v is not None
        }
    return Verdict(edges, (infeasible, infeasible), counts, rankings)


def _feasibility(trace: Prepared, counts: Counter[str]) -> dict[str, Any]:
    total = trace.survey().counts
    return {
        "edges": counts["edges"],
        "feasible_episodes": 1 - counts["infeasible_after"] / total["episodes"],
        "explained_reposts": counts["explained"] / total["reposts"],
        "unexplained_reposts": total["reposts"] - counts["explained"],
    }


def feasibility(trace: Prepared, graph: Graph) -> dict[str, Any]:
    return _feasibility(trace, tally(with_shards(trace, [graph, None, None], _verdict)))


def judge(
    trace: Prepared, graph: Graph, truth: Graph | None, options: JudgeOptions
) -> dict[str, Any]:
    trace.require_reposts()
    verdicts = parts.keep(with_shards(trace, [graph, truth and graph.pairs, truth], _verdict))
    counts = tally(verdicts)
    figures = _feasibility(trace, counts)
    if graph.counts:
        figures["dropped_edges"] = {
            "malformed": graph.counts["malformed"],
            "loop_or_repeat": graph.counts["usable"] - counts["edges"],
        }
    if counts["edges"] and not counts["explained"]:
        log.warning("The graph explains no repost. Check its ids, and that dst follows src.")
    figures |= _structure(trace, verdicts.map(lambda v: v.edges), counts["edges"], options)
    if truth is not None:
        if not counts["active_true_edges"]:
            raise InputError(
                f"None of the true graph's {counts['true_edges']:,} edges joins two users of one "
                "episode in order. Check that it has the trace's ids, and that dst follows src."
            )
        for name in ("edges", "pairs") if graph.pairs else ("edges",):
            rankings = verdicts.map(lambda v, name=name: v.rankings[name])  # type: ignore[misc]
            measured = accuracy.measure(rankings, counts["true_edges"], counts["active_true_edges"])
            if name == "edges":
                figures["accuracy"] = measured
            else:
                kept = ("average_precision", "curve", "calibration")
                figures["accuracy"]["pairs"] = {key: measured[key] for key in kept}
    verdicts.unpersist()
    return figures


def _structure(
    trace: Prepared, edges: RDD[pa.Table], count: int, options: JudgeOptions
) -> dict[str, Any]:
    distributed = options.graphframes or count > options.max_driver_edges
    if distributed:
        require_jars(trace.spark)
    table = parts.keep(degrees.user_degrees(edges, trace.parts))
    found = degrees.summarise(table)
    users = found.users_by_out.total()
    affordable = (
        GRAPHFRAMES_SOURCES
        if distributed
        else max(FEWEST_SOURCES, int(PATH_STEPS / (count + users)))
    )
    sources = degrees.sample_sources(table, options.path_sources or affordable)
    table.unpersist()
    if not count:
        reach = paths.Reach(Counter(), 0, 0)
    elif distributed:
        reach = paths.on_graphframes(parts.to_frame(trace.spark, edges, EDGES), sources, users)
    else:
        reach = paths.on_driver(parts.stack(edges.collect(), EDGES), sources)
    reached = reach.pairs_by_distance
    return {
        "users": users,
        "average_out_degree": count / users,
        "max_out_degree": max(found.users_by_out),
        "max_in_degree": max(found.users_by_in),
        "diameter": max(reached, default=0),
        "average_shortest_path": sum(d * n for d, n in reached.items()) / max(reached.total(), 1),
        "paths_sampled": len(sources) < users - found.users_by_out[0],
        "path_sources": len(sources),
        "strong_components": reach.components,
        "largest_strong_component": reach.largest_component,
        "engine": "graphframes" if distributed else "driver",
        "out_degree_ccdf": degrees.ccdf(found.users_by_out),
        "in_degree_ccdf": degrees.ccdf(found.users_by_in),
        "most_followed": [{"uid": uid, "followers": -n} for n, uid in found.top],
    }
