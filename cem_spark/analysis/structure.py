"""The shape of a graph: degrees, paths and strong components."""

from collections import Counter
from dataclasses import dataclass

from cem_spark.analysis import degrees, distances
from cem_spark.analysis.graph import Graph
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


def structure(trace: Prepared, graph: Graph, count: int, options: EvaluateOptions) -> Structure:
    """The figures of a graph that has `count` edges, and has been given its numbers."""
    assert graph.users is not None and graph.numbered is not None
    distributed = options.graphframes or count > options.max_driver_edges
    if distributed:
        require_jars(trace.spark)

    def wanted(users: int) -> int:
        affordable = max(FEWEST_SOURCES, int(PATH_STEPS / (count + users)))
        return options.path_sources or (GRAPHFRAMES_SOURCES if distributed else affordable)

    # The graph's users are still to be counted. They can only be more, and then want fewer sources.
    most = min(wanted(trace.counts.users), count)
    found = frames.collect_each(
        degrees=degrees.by_degree(graph.users),
        top=degrees.most_followed(graph.users),
        sources=frames.sample(
            graph.users.where("followers > 0").select("uid", "user"), "uid", most
        ),
    )
    by_out, by_in = (
        Counter({degree: n for side, degree, n in found["degrees"] if side == own})
        for own in (0, 1)
    )
    users, top = by_out.total(), [row.asDict() for row in found["top"]]
    names = names_of(trace.profile_table, [str(user["uid"]) for user in top])
    top = [
        {**user, "name": names[str(user["uid"])]} if user["uid"] in names else user for user in top
    ]
    sources = found["sources"][: wanted(users)]
    if not count:
        reach = distances.Reach(Counter(), 0, 0)
    elif distributed:
        reach = distances.on_graphframes(graph.edges, [row["uid"] for row in sources], users)
    else:
        edges = frames.to_table(graph.numbered.select("src", "dst"), distances.ENDS)
        reach = distances.on_driver(edges, [row["user"] for row in sources])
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
