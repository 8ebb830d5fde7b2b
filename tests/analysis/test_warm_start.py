"""Communities that keep their numbers, against NetworkX's modularity."""

import itertools

import networkx as nx
import numpy as np
import pytest
from helpers import communities_of
from networkx.algorithms.community import modularity

from cem_spark.analysis import ranks, warm_start
from cem_spark.spark.workspace import Workspace

SIZE, NUMBERS, HIGHEST = 30, [7, 2, 11, 5], 20


def groups(labels):
    return [set(np.flatnonzero(labels == label)) for label in set(labels)]


def next_night():
    """Four communities; a fifth of new users, and a sixth of users from all four. User 6 left."""
    graph = nx.planted_partition_graph(5, SIZE, 0.3, 0.01, seed=1)
    previous = np.append(np.repeat(NUMBERS, SIZE), np.zeros(SIZE, int))
    defectors = [first + k for first in range(0, 4 * SIZE, SIZE) for k in range(4)]
    graph.remove_edges_from(list(graph.edges([*defectors, 6])))
    graph.add_edges_from(itertools.combinations(defectors, 2))
    graph.add_edges_from((6, SIZE + k) for k in range(10, 16))
    expected = np.where(previous > 0, previous, HIGHEST + 1)
    expected[defectors], expected[6] = HIGHEST + 2, NUMBERS[1]
    previous[10] = 0  # a new user in an old community
    return graph, previous, expected.tolist()


def test_numbers_stay_and_new_groups_get_unused_ones():
    graph, previous, expected = next_night()
    numbers, firmness = communities_of(*np.array(graph.edges).T, previous, HIGHEST)
    assert numbers.tolist() == expected
    assert min(firmness) > 0.9


@pytest.mark.system
def test_likewise_on_the_large_path(spark, graphframes):
    graph, previous, expected = next_night()
    rows = [(str(u), int(number)) for u, number in enumerate([*previous, 5, 0])]
    users = spark.createDataFrame(rows, "uid string, previous_community long")
    edges = spark.createDataFrame(
        [(str(a), str(b)) for a, b in graph.edges], "src string, dst string"
    )
    users = users.selectExpr("*", "bigint(uid) as user")
    numbered = edges.selectExpr("int(src) as src", "int(dst) as dst")
    table = ranks.on_spark(users, edges, numbered, 400, 2, Workspace(), HIGHEST).collect()
    table.sort(key=lambda row: int(row.uid))
    assert [row.community for row in table] == [*expected, 5, HIGHEST + 3]  # two have no edge
    assert min(row.firmness for row in table[:-1]) > 0.8
    assert table[-1].firmness is None


@pytest.mark.parametrize("seed", range(5))
def test_the_gain_of_forming_a_community_is_that_of_modularity(seed):
    graph, random = nx.gnm_random_graph(40, 120, seed), np.random.default_rng(seed)
    fresh, labels = np.arange(40) % 5, random.integers(1, 5, 40)
    gains = warm_start._gain_of_forming(nx.to_scipy_sparse_array(graph, dtype=float), fresh, labels)
    before = modularity(graph, groups(labels))
    after = [modularity(graph, groups(np.where(fresh == k, -1, labels))) for k in range(5)]
    assert gains == pytest.approx(120 * (np.array(after) - before))


def test_few_users_move_on_a_weak_graph_whose_communities_are_not_firm():
    random, count = np.random.default_rng(0), 1500
    edges = random.integers(count, size=(2, 8000))
    numbers, firmness = communities_of(*edges, np.zeros(count, int), 0)
    assert np.nanmax(firmness) < 0.5
    for _ in range(8):
        edges[:, random.choice(8000, 800)] = random.integers(count, size=(2, 800))
        previous, numbers = numbers, communities_of(*edges, numbers, numbers.max())[0]
        assert 0 < np.mean(numbers != previous) <= 0.06
    graph, fresh = nx.Graph(edges.T.tolist()), communities_of(*edges, np.zeros(count, int), 0)[0]
    graph.add_nodes_from(range(count))
    assert modularity(graph, groups(numbers)) > 0.75 * modularity(graph, groups(fresh))
