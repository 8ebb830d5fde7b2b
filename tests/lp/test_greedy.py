"""The approximate cover of a tall block, against another solver's optimum."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp
from scipy.sparse import csc_array

from cem_spark.lp import greedy


@pytest.mark.parametrize("seed", range(20))
def test_the_cover_is_feasible_with_no_spare_column_and_the_optimum_is_within_its_bound(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(2, 120, 2)
    dense = rng.random((height, width)) < rng.uniform(0.02, 0.3)
    dense[np.arange(height), rng.integers(0, width, height)] = True
    dense = dense[:, dense.any(axis=0)].astype(float)
    cost = np.ones(dense.shape[1]) if seed % 2 else rng.uniform(0, 3, dense.shape[1])

    taken, bound = greedy.approximate(csc_array(dense), cost)
    covers = dense @ taken
    assert covers.min() >= 1
    assert all((covers[column > 0] == 1).any() for column in dense.T[taken])
    optimum = linprog(cost, A_ub=-dense, b_ub=-np.ones(height)).fun
    assert 0.9 * optimum <= bound <= optimum + 1e-9
    if height * width < 2500:  # else the best whole cover takes long to find
        best = milp(cost, constraints=LinearConstraint(dense, 1), integrality=True).fun
        assert cost[taken].sum() <= 1.25 * best
