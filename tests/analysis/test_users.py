"""The table of users and the evidence for edges, against NetworkX and plain loops."""

import itertools
import json
import shutil
from collections import Counter
from statistics import median

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import ROOT, communities_of, frame, stored, write_csv
from sklearn.metrics import normalized_mutual_info_score

import cem_spark
from cem_spark.analysis import communities, distances, ranks
from cem_spark.analysis.distances_on_spark import on_spark
from cem_spark.parents import spread
from cem_spark.spark.workspace import Workspace

ROWS = reference.random_rows(3, users=14, posts=40)
# Some reposts stay unexplained, and one edge is between strangers to the trace.
EDGES = [*sorted(reference.pair_counts(ROWS))[::3], ("far", "away")]


@pytest.fixture(scope="module")
def trace(spark):
    return cem_spark.prepare(frame(spark, ROWS))


@pytest.fixture(scope="module")
def graph(spark):
    return spark.createDataFrame(
        [(*edge, 0.25) for edge in EDGES], "src string, dst string, q double"
    )


@pytest.fixture(scope="module")
def table(trace, graph):
    return {row.uid: row for row in cem_spark.users(trace, graph).collect()}


def test_every_column(trace, graph, table):
    episodes = reference.clean(ROWS)[0]
    follows = nx.DiGraph((dst, src) for src, dst in EDGES)
    follows.add_nodes_from(uid for users in episodes.values() for uid, _ in users)
    parents = cem_spark.explain(trace, graph).where("parent is not null").collect()
    trees = nx.DiGraph(((r.episode, r.parent), (r.episode, r.uid)) for r in parents)
    caused, relayed = Counter(), Counter()
    for episode, uid in trees:
        caused[uid] += (below := len(nx.descendants(trees, (episode, uid))))
        relayed[uid] += below * (uid != episodes[episode][0][0])
    posts = Counter(users[0][0] for users in episodes.values())
    reposts = Counter(uid for users in episodes.values() for uid, _ in users[1:])
    columns = follows.in_degree, follows.out_degree, posts, reposts, caused, relayed
    assert {uid: row[1:7] for uid, row in table.items()} == {
        uid: tuple(column[uid] for column in columns) for uid in follows
    }
    expected = nx.pagerank(follows, tol=1e-12)
    assert {uid: row.pagerank for uid, row in table.items()} == pytest.approx(expected, rel=1e-3)
    sizes = Counter(row.community for row in table.values())
    assert [sizes[n + 1] for n in range(len(sizes))] == sorted(sizes.values(), reverse=True)


@pytest.mark.system
def test_partitioning_changes_nothing(spark, graph, table):
    again = cem_spark.users(frame(spark, ROWS[::-1], 3), graph.repartition(5))
    assert {row.uid: row for row in again.collect()} == table


@pytest.mark.system
def test_graphframes_agrees_on_all_but_communities(trace, graph, table, graphframes):
    rows = cem_spark.users(trace, graph, max_driver_edges=len(EDGES) // 2).collect()
    assert sorted(row[:7] for row in rows) == sorted(row[:7] for row in table.values())
    assert [r.pagerank for r in rows] == pytest.approx([table[r.uid].pagerank for r in rows], 1e-3)
    community = {row.uid: row.community for row in rows}
    sizes = Counter(community.values())
    assert [sizes[n + 1] for n in range(len(sizes))] == sorted(sizes.values(), reverse=True)
    assert community["far"] == community["away"]
    assert sizes[community["far"]] == 2


@pytest.mark.system
def test_a_shrunk_graph_has_its_planted_communities_under_any_partitioning(spark):
    planted = nx.planted_partition_graph(6, 30, 0.3, 0.01, seed=1)
    rows = [(str(a), str(b)) for a, b in planted.edges]
    nodes = spark.range(180).selectExpr("id", "xxhash64(string(id)) as node")

    def groups(partitions):
        edges = spark.createDataFrame(rows[:: partitions % 2 * 2 - 1], "src string, dst string")
        links = communities.LinkGraph.of(edges.repartition(partitions), partitions, Workspace())
        labels = communities.labels_of(links, 400)
        return dict(nodes.join(labels, "node").select("id", "label").collect())

    found = groups(2)
    assert normalized_mutual_info_score([u // 30 for u in found], list(found.values())) > 0.95
    assert groups(3) == found


@pytest.mark.system
def test_a_graph_without_edges(trace, graph, caplog):
    rows = cem_spark.users(trace, graph.limit(0)).collect()
    assert sorted(row.community for row in rows) == list(range(1, trace.statistics["users"] + 1))
    assert "explains no repost" in caplog.text


def test_cliques_are_communities_numbered_by_size():
    groups = range(4), range(4, 10), range(10, 15)
    edges = [(0, 4), (9, 10), *(e for own in groups for e in itertools.combinations(own, 2))]
    assert communities_of(*np.array(edges).T, np.zeros(16, int), 0)[0].tolist() == [
        *[3] * 4,
        *[1] * 6,
        *[2] * 5,
        4,
    ]
    alone = ranks.values_of(ranks.PAGERANK, *np.empty((2, 0), int), np.zeros(2, int))
    assert alone.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("edges", [150, 600])
def test_distances_from_many_sources_equal_a_plain_search(edges):
    graph = nx.gnm_random_graph(140, edges, seed=edges, directed=True)
    sources = [user for user in graph if graph.out_degree(user)]
    found = distances.on_driver(
        pa.table(list(zip(*graph.edges, strict=True)), ["src", "dst"]), sources
    )
    plain = Counter(d for _, own in nx.shortest_path_length(graph) for d in own.values() if d)
    assert len(sources) > distances.AT_ONCE
    assert found.pairs_by_distance == plain


@pytest.mark.parametrize(("most", "limit"), [(80, 1000), (4, 1000), (4, 0)])
@pytest.mark.system
def test_likewise_on_spark_with_components_that_hold_no_source(spark, graphframes, most, limit):
    graph = nx.disjoint_union_all([nx.gnm_random_graph(n, 4 * n, n, True) for n in (9, 60, 12)])
    graph.add_edges_from([(0, 9), (70, 1), (81, 0), (2, 82), (82, 83), (83, 82)])
    graph = nx.relabel_nodes(graph, lambda user: (user - 3) << 40)  # as users outside a trace are
    sources = [user for user in reversed(list(graph)) if graph.out_degree(user)][:most]
    edges = spark.createDataFrame(list(graph.edges), "src long, dst long")
    found = on_spark(edges, sources, limit, 2, Workspace())
    plain = Counter(d for s in sources for d in nx.shortest_path_length(graph, s).values() if d)
    sizes = [len(own) for own in nx.strongly_connected_components(graph) if len(own) > 1]
    assert found == distances.Reach(plain, len(sizes), max(sizes))


def test_a_long_chain_is_counted():
    assert spread.below(np.arange(50_001) - 1).tolist() == list(range(50_000, -1, -1))


@pytest.mark.connect
@pytest.mark.system
def test_the_evidence_for_a_users_edges(trace, graph):
    times, delays, only = reference.clean(ROWS)[0], {e: [] for e in EDGES if "u1" in e}, Counter()
    for episode, uid, sources in reference.reposts(ROWS):
        through, t = [(src, uid) for src in sources if (src, uid) in EDGES], dict(times[episode])
        for edge in delays.keys() & through:
            delays[edge].append(t[uid] - t[edge[0]])
            only[edge] += len(through) == 1
    assert sorted(map(tuple, cem_spark.explain(trace, graph, user="u1").collect())) == sorted(
        (*edge, len(own), only[edge], median(own), 0.25) for edge, own in delays.items()
    )
    with pytest.raises(cem_spark.InputError, match="nor the graph has the user"):
        cem_spark.explain(trace, graph, user="x' or")


@pytest.mark.connect
@pytest.mark.system
def test_the_commands(cli, tmp_path):
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    result = ROOT / "tests" / "fixtures" / "result_v1"
    assert (
        "All 3 users, in 1 communities" in cli("users", trace, result, "--out", tmp_path / "u").out
    )
    assert stored(tmp_path / "u", "users")[1][:7] == ("Frosso", 2, 0, 1, 0, 2, 0)
    assert cli("explain", trace, result, "--user", "Anastasios").out.startswith(
        "Anastasios follows 1 account:\n"
        "  Frosso  explains 1 repost, 1 that nothing else does; typically 2 s later\n"
    )


@pytest.mark.system
def test_the_table_joins_the_result_that_it_describes(cli, tmp_path):
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    old = ROOT / "tests" / "fixtures" / "result_v1"
    out = tmp_path / "out"
    assert cli("infer", trace, "--out", out, "--method", "star").code == 0
    edges = stored(out)
    assert "another graph" in cli("users", trace, old, "--out", out).error
    assert cli("users", trace, out, "--out", out).code == 0
    assert (stored(out), len(stored(out, "users"))) == (edges, 3)
    assert json.loads((out / "summary.json").read_text())["tables"] == [
        "edges",
        "users",
        "coordinated_posts",
    ]
    assert "--overwrite" in cli("users", trace, out, "--out", out).error


@pytest.mark.system
def test_a_folder_named_users_beside_an_old_result_is_left_alone(cli, tmp_path):
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    out = shutil.copytree(ROOT / "tests" / "fixtures" / "result_v1", tmp_path / "out")
    (out / "users").write_text("mine")
    done = cli("infer", trace, "--out", out, "--overwrite", "--report", "--method", "star")
    assert (done.code, (out / "users").read_text()) == (2, "mine")
    assert "is not ours" in done.error
