"""Judge any graph against a trace, and against the true graph if there is one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.evaluation import accuracy, degrees, paths
from cem_spark.evaluation.graph import EXPLAINS_NOTHING, Graph
from cem_spark.progress import log
from cem_spark.settings import JudgeOptions
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep, release
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.episodes import timestamp
from cem_spark.trace.links import explained, links_of
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

PATH_STEPS = 1e9  # users and edges that the driver's searches may visit in all
FEWEST_SOURCES, GRAPHFRAMES_SOURCES = 200, 64
UNEXPLAINED = pa.schema([("episode", pa.int64()), ("row", pa.int64())])
CHECKED = frames.several(unexplained=UNEXPLAINED, counts=frames.COUNTS)
TRUE_EDGES = pa.schema([("src", pa.string()), ("dst", pa.string()), ("active", pa.bool_())])


@dataclass
class Verdict:
    figures: dict[str, Any]
    unexplained: DataFrame  # episode, pid, uid, t


@dataclass
class Truth:
    """A true graph, with the edges marked that are active pairs of a trace."""

    edges: DataFrame  # TRUE_EDGES
    count: int
    active: int
    skipped: DataFrame | None  # dst: users whose edges count neither way

    @staticmethod
    def of(trace: Prepared, graph: Graph, skipped: DataFrame | None = None) -> "Truth":
        def mark(shard: Shard, edges: pa.Table) -> list[pa.Table]:
            active = np.bincount(links_of(shard, edges).edge, minlength=len(edges)) > 0
            return [edges.append_column("active", pa.array(active))]

        trace.require_reposts()
        given = trace.prefixes.with_shard(_without(graph.edges, skipped).drop("score"))
        edges = keep(trace.prefixes.apply(mark, TRUE_EDGES, edges=given), "true edges")
        count, active = edges.agg(F.count("*"), F.count_if("active")).collect()[0]
        if not active:
            raise InputError(
                f"None of the true graph's {count:,} edges joins two users of one episode in "
                "order. Check that it has the trace's ids, and that dst follows src."
            )
        return Truth(edges, count, active, skipped)

    def accuracy_of(self, edges: DataFrame) -> dict[str, Any]:
        return accuracy.measure(_without(edges, self.skipped), self.edges, self.count, self.active)


def _without(edges: DataFrame, followers: DataFrame | None) -> DataFrame:
    return edges if followers is None else frames.join(edges, followers, "dst", "left_anti")


def _check(shard: Shard, edges: pa.Table) -> Iterator[pa.Table]:
    missed = shard.reposts.take(~explained(shard, links_of(shard, edges).repost))
    counts = frames.counts_table(Counter(edges=len(edges), unexplained=len(missed.row)))
    unexplained = pa.table([missed.episode, missed.row], schema=UNEXPLAINED)
    return frames.as_several(CHECKED, unexplained=unexplained, counts=counts)


def feasibility(trace: Prepared, graph: Graph) -> Verdict:
    given = trace.prefixes.with_shard(graph.edges.drop("score"))
    checked = keep(trace.prefixes.apply(_check, CHECKED, edges=given), "unexplained")
    counts = frames.summed_counts(frames.output(checked, "counts"))
    missed, total = frames.output(checked, "unexplained"), trace.counts
    infeasible = counts["unexplained"] and missed.select("episode").distinct().count()
    figures = {
        "edges": counts["edges"],
        "feasible_episodes": 1 - infeasible / total["episodes"],
        "explained_reposts": (total["reposts"] - counts["unexplained"]) / total["reposts"],
        "unexplained_reposts": counts["unexplained"],
    }
    named = frames.join(trace.episodes, missed.select("row"), "row")
    return Verdict(figures, named.select("episode", "pid", "uid", timestamp()))


def judge(trace: Prepared, graph: Graph, truth: Truth | None, options: JudgeOptions) -> Verdict:
    trace.require_reposts()
    verdict = feasibility(trace, graph)
    figures = verdict.figures
    if graph.counts:
        figures["dropped_edges"] = {
            "malformed": graph.counts["malformed"],
            "loop_or_repeat": graph.counts["usable"] - figures["edges"],
        }
    if figures["edges"] and not figures["explained_reposts"]:
        log.warning(EXPLAINS_NOTHING)
    figures |= _structure(trace, graph.edges, figures["edges"], options)
    if truth is not None:
        figures["accuracy"] = truth.accuracy_of(graph.edges)
        if truth.skipped is not None:
            figures["accuracy"]["without_known_users"] = True
        if graph.pairs is not None:
            measured = truth.accuracy_of(graph.pairs)
            kept = ("average_precision", "curve", "calibration")
            figures["accuracy"]["pairs"] = {key: measured[key] for key in kept}
    return verdict


def _structure(
    trace: Prepared, edges: DataFrame, count: int, options: JudgeOptions
) -> dict[str, Any]:
    distributed = options.graphframes or count > options.max_driver_edges
    if distributed:
        require_jars(trace.spark)
    table = keep(degrees.user_degrees(edges, trace.users), "degrees")
    by_out, by_in = degrees.users_by_degree(table)
    users, top = by_out.total(), degrees.most_followed(table)
    affordable = max(FEWEST_SOURCES, int(PATH_STEPS / (count + users)))
    wanted = options.path_sources or (GRAPHFRAMES_SOURCES if distributed else affordable)
    followed = table.where("followers > 0").select("uid")
    sources = [row["uid"] for row in frames.sample(followed, "uid", min(wanted, users))]
    release(table)
    if not count:
        reach = paths.Reach(Counter(), 0, 0)
    elif distributed:
        reach = paths.on_graphframes(edges, sources, users)
    else:
        reach = paths.on_driver(frames.to_table(edges.drop("score"), paths.ENDS), sources)
    reached = reach.pairs_by_distance
    return {
        "users": users,
        "average_out_degree": count / users,
        "max_out_degree": max(by_out),
        "max_in_degree": max(by_in),
        "diameter": max(reached, default=0),
        "average_shortest_path": sum(d * n for d, n in reached.items()) / max(reached.total(), 1),
        "paths_sampled": len(sources) < users - by_out[0],
        "path_sources": len(sources),
        "strong_components": reach.components,
        "largest_strong_component": reach.largest_component,
        "engine": "graphframes" if distributed else "driver",
        "out_degree_ccdf": degrees.ccdf(by_out),
        "in_degree_ccdf": degrees.ccdf(by_in),
        "most_followed": top,
    }
