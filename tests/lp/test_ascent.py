"""Blocks that are settled without SCIP, against SciPy's own solver."""

import numpy as np
import pytest
from scipy.optimize import linprog

from cem_spark.lp import ascent, pricing
from cem_spark.lp.matrix import Matrix


def block(columns, height):
    lengths = np.array([len(column) for column in columns])
    return Matrix.of(np.array([height]), np.array([len(columns)]), lengths, np.concatenate(columns))


def settled(matrix, cost):
    x = np.zeros(len(cost))
    (objective,) = ascent.prove_optimal(matrix, cost, np.array([0]), x)
    return x, objective


@pytest.mark.parametrize("equal", [True, False])
def test_what_it_settles_is_the_optimum(equal):
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        height = rng.integers(3, 10)
        columns = [np.array([row]) for row in range(height)]
        columns += [rng.permutation(height)[: rng.integers(2, 4)] for _ in range(rng.integers(8))]
        matrix = block(columns, height)
        ties = rng.random(len(columns))
        cost = 1 + pricing.TIE_BREAK * ties if equal else ties + 0.01
        x, objective = settled(matrix, cost)
        if np.isinf(objective):
            assert not x.any()
            continue
        covers = np.array([[row in column for column in columns] for row in range(height)], float)
        # A gap that the oracle can see, and that still cannot outweigh a whole column.
        visible = 1 + 1e-3 * ties if equal else cost
        assert x == pytest.approx(linprog(visible, -covers, -np.ones(height)).x, abs=1e-6)
        assert objective == pytest.approx(cost @ x, abs=1e-12)
        found += 1
    assert found > (150 if equal else 20)


@pytest.mark.parametrize(
    "columns",
    [[[0, 1], [1, 2], [0, 2]], [[0, 1], [0, 1], [2]], [[0], [0, 1], [2], [1, 2]]],
    ids=["halves", "twins", "two covers"],
)
def test_fractions_and_ties_are_left_to_the_solver(columns):
    x, objective = settled(block(columns, 3), np.ones(len(columns)))
    assert np.isinf(objective)
    assert not x.any()
