"""The shape of a graph: degrees, paths and strong components."""

from dataclasses import dataclass

from cem_spark.analysis import degrees, distances
from cem_spark.analysis.distances_on_spark import on_spark
from cem_spark.analysis.graph import Graph, to_walk
from cem_spark.settings import EvaluateOptions
from cem_spark.spark import frames
from cem_spark.spark.graphframes import require_jars
from cem_spark.trace.prepared import Prepared

PATH_STEPS = 1e9  # users and edges that the driver's searches may visit in all
FEWEST_SOURCES, SOURCES_ON_SPARK = 200, 64


@dataclass(frozen=True)
class Structure(degrees.Degrees):
    average_out_degree: float
    diameter: int
    average_shortest_path: float
    paths_sampled: bool
    path_sources: int
    strong_components: int
    largest_strong_component: int
    engine: str


def structure(trace: Prepared, graph: Graph, count: int, options: EvaluateOptions) -> Structure:
    """The figures of a graph that has `count` edges, and has been given its numbers."""
    walked, size = to_walk(graph, count)
    assert graph.users is not None and walked.users is not None and walked.numbered is not None
    distributed = options.graphframes or size > options.max_driver_edges
    if distributed:
        require_jars(trace.spark)

    def wanted(users: int) -> int:
        affordable = max(FEWEST_SOURCES, int(PATH_STEPS / (size + users)))
        return options.path_sources or (SOURCES_ON_SPARK if distributed else affordable)

    # The graph's users are still to be counted. They can only be more, and then want fewer sources.
    most = min(wanted(trace.counts.users), size)
    followed = walked.users.where("followers > 0").select("uid", "user")
    found = frames.collect_each(
        **degrees.queries(graph.users),
        sources=frames.sample(followed, "uid", most),
        followed=followed.groupBy().count(),
    )
    figures = degrees.Degrees.of(trace, found)
    sources = [row["user"] for row in found["sources"][: wanted(figures.users)]]
    edges = walked.numbered.select("src", "dst")
    if distributed and size:
        limit = 0 if options.graphframes else options.max_driver_edges
        reach = on_spark(edges, sources, limit, trace.partitions, trace.workspace)
    else:
        reach = distances.on_driver(frames.to_table(edges, distances.ENDS), sources)
    reached = reach.pairs_by_distance
    return Structure(
        **vars(figures),
        average_out_degree=count / figures.users,
        diameter=max(reached, default=0),
        average_shortest_path=sum(d * n for d, n in reached.items()) / max(reached.total(), 1),
        paths_sampled=len(sources) < found["followed"][0]["count"],
        path_sources=len(sources),
        strong_components=reach.components,
        largest_strong_component=reach.largest_component,
        engine="graphframes" if distributed else "driver",
    )
