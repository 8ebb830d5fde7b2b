import random

import pytest
import reference
from helpers import frame
from pyspark.sql import functions as F

import cem_spark
from cem_spark.analysis import accuracy
from cem_spark.spark.graphframes import to_graphframe

ROWS = reference.random_rows(5, users=25, posts=40, strangers=0.1)
USERS = sorted({row[2] for row in ROWS})


def random_graph(seed, size):
    rng = random.Random(seed)
    return {tuple(rng.sample([*USERS, "absent"], 2)): rng.randrange(8) / 8 for _ in range(size)}


def edge_frame(spark, scores, extra=()):
    rows = [(*edge, score) for edge, score in scores.items()] + list(extra)
    return spark.createDataFrame(rows, "src string, dst string, score double")


@pytest.fixture(scope="module")
def trace(spark):
    return cem_spark.prepare(frame(spark, ROWS))


@pytest.mark.parametrize("engine", ["driver", "graphframes"])
@pytest.mark.system
def test_statistics_agree_with_networkx(spark, trace, request, engine):
    if engine == "graphframes":
        request.getfixturevalue("graphframes")
    graph = random_graph(1, 75)
    noise = [("u1", "u1", 1.0), (*next(iter(graph)), 0.0)]
    limit = {"max_driver_edges": 10} if engine == "graphframes" else {}
    found = cem_spark.evaluate(trace, edge_frame(spark, graph, noise), **limit)
    expected = reference.graph_statistics(graph, USERS)
    assert expected["strong_components"] > 0
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert (found["engine"], found["paths_sampled"]) == (engine, False)
    assert found["dropped_edges"]["loop_or_repeat"] == 2
    for side, end in (("out", 0), ("in", 1)):
        degrees = [sum(edge[end] == user for edge in graph) for user in [*USERS, "absent"]]
        shares = {k: sum(d >= k for d in degrees) / len(degrees) for k in set(degrees) - {0}}
        assert {p["degree"]: p["share"] for p in found[f"{side}_degree_ccdf"]} == shares


@pytest.mark.parametrize("limit", [10**6, pytest.param(0, marks=pytest.mark.system)])
def test_feasibility_and_accuracy(spark, trace, monkeypatch, limit):
    monkeypatch.setattr(accuracy, "MAX_DRIVER_SCORES", limit)
    graph, truth = random_graph(2, 600), random_graph(3, 300)
    found = cem_spark.evaluate(
        trace, edge_frame(spark, graph), edge_frame(spark, truth), path_sources=3
    )
    missed = reference.unexplained(ROWS, graph)
    assert found["unexplained_reposts"] == len(missed) > 0
    assert found["feasible_episodes"] == 1 - len({episode for episode, _ in missed}) / 40
    assert found["paths_sampled"]
    right, active = set(graph) & set(truth), set(truth) & set(reference.pair_counts(ROWS))
    precision, recall = len(right) / len(graph), len(right & active) / len(active)
    expected = {
        "precision": precision,
        "recall": recall,
        "recall_all": len(right) / len(truth),
        "f1": 2 / (1 / precision + 1 / recall),
        "average_precision": reference.average_precision(graph, set(truth), active),
        "scores_rounded": limit == 0,
    }
    assert {key: found["accuracy"][key] for key in expected} == pytest.approx(expected)
    halves = [edge for edge, score in graph.items() if score == 0.5]
    bin_of_halves = {
        "score": 0.5,
        "right": len(right & set(halves)) / len(halves),
        "edges": len(halves),
    }
    assert bin_of_halves in found["accuracy"]["calibration"]


@pytest.mark.system
def test_an_empty_graph_explains_nothing(spark, trace):
    found = cem_spark.evaluate(trace, edge_frame(spark, {}), edge_frame(spark, random_graph(3, 99)))
    assert (found["edges"], found["explained_reposts"], found["accuracy"]["f1"]) == (0, 0, 0)


@pytest.mark.connect
@pytest.mark.system
def test_parents_depths_and_alternatives(spark, trace):
    graph = random_graph(4, 700)
    expected, depth = {}, {}
    for pid, user, sources in reference.reposts(ROWS):
        depth[pid, sources[0]] = 0
        options = [(graph[i, user], at, i) for at, i in enumerate(sources) if (i, user) in graph]
        parent = max(options)[2] if options else None
        above = depth.get((pid, parent))
        depth[pid, user] = None if above is None else above + 1
        expected[pid, user] = (parent, depth[pid, user], max(len(options) - 1, 0))
    rows = cem_spark.explain(trace, edge_frame(spark, graph)).collect()
    assert {(r.episode, r.uid): (r.parent, r.depth, r.alternatives) for r in rows} == expected
    assert {None, 1, 2} <= set(depth.values())


@pytest.mark.system
def test_graphframes_components_confirm_the_blocks(trace, graphframes):
    constraints = trace.constraints.withColumn("row", F.concat_ws(" ", "dst", "sources"))
    variable = F.concat_ws(">", "source", "dst").alias("dst")
    cells = constraints.withColumn("source", F.explode("sources")).select(
        F.col("row").alias("src"), variable
    )
    components = to_graphframe(cells.localCheckpoint()).connectedComponents(algorithm="graphx")
    label = dict(components.select("id", "component").collect())
    matches = {((row.dst, row.block), label[row.row]) for row in constraints.collect()}
    blocks = cem_spark.infer(trace).summary["blocks"]
    assert len(matches) == len({a for a, _ in matches}) == len({b for _, b in matches}) == blocks


def test_a_result_converts_to_a_graphframe(trace, graphframes):
    graph = cem_spark.infer(trace, method="star").to_graphframe()
    assert graph.vertices.count() == len(USERS)
    assert graph.edges.count() == len(reference.star(ROWS))


@pytest.mark.connect
@pytest.mark.system
def test_the_held_out_score_uses_only_earlier_episodes(trace):
    found = cem_spark.compare(trace, methods=["star"]).summary["methods"]["star"]["holdout"]
    early = [row for row in ROWS if row[1] < 3200]
    late = [row for row in ROWS if row[1] >= 3200]
    assert found["edges"] == len(reference.star(early))
    assert found["unexplained_reposts"] == len(reference.unexplained(late, reference.star(early)))
