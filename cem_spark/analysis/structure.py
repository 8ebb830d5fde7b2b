"""The shape of a graph: degrees, paths and strong components."""

from collections import Counter
from dataclasses import dataclass

from pyspark.sql import DataFrame

from cem_spark.analysis import degrees, distances
from cem_spark.settings import EvaluateOptions
from cem_spark.spark import frames
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.names import names_of
from cem_spark.trace.prepared import Prepared

PATH_STEPS = 1e9  # users and edges that the driver's searches may visit in all
FEWEST_SOURCES, GRAPHFRAMES_SOURCES = 200, 64


@dataclass(frozen=True)
class Structure:
    users: int
    average_out_degree: float
    max_out_degree: int
    max_in_degree: int
    diameter: int
    average_shortest_path: float
    paths_sampled: bool
    path_sources: int
    strong_components: int
    largest_strong_component: int
    engine: str
    out_degree_ccdf: list[dict[str, float]]
    in_degree_ccdf: list[dict[str, float]]
    most_followed: list[dict[str, object]]


def structure(trace: Prepared, edges: DataFrame, count: int, options: EvaluateOptions) -> Structure:
    distributed = options.graphframes or count > options.max_driver_edges
    if distributed:
        require_jars(trace.spark)
    scope = trace.workspace.scope()
    table = scope.cache(degrees.user_degrees(edges, trace.users))
    by_out, by_in = degrees.users_by_degree(table)
    users, top = by_out.total(), degrees.most_followed(table)
    names = names_of(trace.profile_table, [str(user["uid"]) for user in top])
    top = [
        {**user, "name": names[str(user["uid"])]} if user["uid"] in names else user for user in top
    ]
    affordable = max(FEWEST_SOURCES, int(PATH_STEPS / (count + users)))
    wanted = options.path_sources or (GRAPHFRAMES_SOURCES if distributed else affordable)
    followed = table.where("followers > 0").select("uid")
    sources = [row["uid"] for row in frames.sample(followed, "uid", min(wanted, users))]
    scope.close()
    if not count:
        reach = distances.Reach(Counter(), 0, 0)
    elif distributed:
        reach = distances.on_graphframes(edges, sources, users)
    else:
        reach = distances.on_driver(frames.to_table(edges.drop("score"), distances.ENDS), sources)
    reached = reach.pairs_by_distance
    return Structure(
        users=users,
        average_out_degree=count / users,
        max_out_degree=max(by_out),
        max_in_degree=max(by_in),
        diameter=max(reached, default=0),
        average_shortest_path=sum(d * n for d, n in reached.items()) / max(reached.total(), 1),
        paths_sampled=len(sources) < users - by_out[0],
        path_sources=len(sources),
        strong_components=reach.components,
        largest_strong_component=reach.largest_component,
        engine="graphframes" if distributed else "driver",
        out_degree_ccdf=degrees.ccdf(by_out),
        in_degree_ccdf=degrees.ccdf(by_in),
        most_followed=top,
    )
