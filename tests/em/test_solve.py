"""Each pass of the LP against one plain LP over every pair, without Spark."""

import numpy as np
import pytest
import reference
from helpers import local_shards

from cem_spark.constraints.blocks import build_blocks
from cem_spark.em import histogram, pricing, solve, updates
from cem_spark.em.loop import Pass
from cem_spark.em.posterior import Parameters
from cem_spark.errors import InputError, SolverError
from cem_spark.methods.cem import finish
from cem_spark.settings import Settings
from cem_spark.trace.shard import View

TYPICAL = Parameters(0.9, 0.001, 0.05)


def prepared(rows):
    (shard,) = local_shards(rows, View(thin=True))
    blocks = build_blocks(shard)[0]
    return shard, blocks, solve.Solution.blank(blocks)


def sigma_of(shard, solution):
    pairs = finish(TYPICAL, Settings(), Pass(solution), shard).pairs.to_pylist()
    return {(row["src"], row["dst"]): row["sigma"] for row in pairs}


@pytest.mark.parametrize("seed", range(30))
def test_every_pass_is_optimal_and_every_update_is_the_papers(seed):
    rows = reference.random_rows(seed, users=14 + seed, posts=70, longest=14, strangers=0.1)
    model, (shard, blocks, last) = reference.Model(rows), prepared(rows)
    cost, prices, rng = np.ones(len(model.pairs)), None, np.random.default_rng(seed)
    for _ in range(4):
        solution, _ = solve.solve(blocks, last, prices)
        sigma = model.vector(sigma_of(shard, solution))
        assert model.feasible(sigma)
        assert cost @ sigma == pytest.approx(model.optimum(cost), rel=1e-5, abs=1e-6)

        # Random parameters move the optimum far more than a real fit's do.
        drawn = rng.uniform(0.6, 0.99), 10 ** rng.uniform(-5, -1), rng.uniform(0.01, 0.2)
        counted = histogram.OnDriver([histogram.classes(blocks, last, solution)])
        q = model.q(sigma, *drawn)
        updated = updates._update(counted, Parameters(*drawn), len(model.pairs))
        assert list(vars(updated).values()) == pytest.approx(model.update(sigma, q), rel=1e-6)

        w = model.w(q, *drawn[:2])
        fixed = None if seed % 3 else max(w.max(), 0) * 0.4  # makes some costs negative
        prices = updates.prices(counted, Parameters(*drawn), fixed)
        cost, last = (w.max() if fixed is None else fixed) - w, solution


def test_unchanged_costs_need_no_solver_and_move_nothing():
    shard, blocks, blank = prepared(reference.random_rows(1, users=30, posts=80, longest=14))
    first, solved = solve.solve(blocks, blank, None)
    again, solved_again = solve.solve(blocks, first, None)
    assert solved > 10
    assert solved_again == 0
    assert sigma_of(shard, again) == sigma_of(shard, first)


def test_ties_go_to_authors_then_to_those_who_drew_more():
    rows = [("p", 0, "a", None), ("p1", 1, "x", "p"), ("p2", 1, "y", "p"), ("p3", 2, "j", "p")]
    rows += [("q", 0, "b", None), ("q1", 1, "x", "q"), ("q2", 1, "y", "q"), ("q3", 2, "j", "q")]
    rows += [("r", 0, "y", None), ("r1", 1, "z", "r"), ("p4", 3, "once", "p")]
    shard, blocks, blank = prepared(rows)
    sigma = sigma_of(shard, solve.solve(blocks, blank, None)[0])
    assert {pair for pair in sigma if pair[1] in ("j", "once")} == {("y", "j"), ("a", "once")}


def triangle():
    """Three reposts by j, each after two of a, b, c: the optimum is a half on each."""
    rows = []
    for post, (first, second) in enumerate(["ab", "bc", "ca"]):
        rows += [(f"p{post}", 0, first, None), (f"x{post}", 1, second, f"p{post}")]
        rows.append((f"y{post}", 2, "j", f"p{post}"))
    return rows


@pytest.mark.parametrize("repair", [True, False])
def test_repair_adds_the_fewest_edges_and_flags_them(repair):
    shard, blocks, blank = prepared(triangle())
    done = Pass(solve.solve(blocks, blank, None)[0])
    outcome = finish(Parameters(0.99, 0.01, 0.4), Settings(repair=repair), done, shard)
    into_j = [row for row in outcome.edges.to_pylist() if row["dst"] == "j"]
    assert [(row["sigma"], row["repaired"]) for row in into_j] == [(0.5, True)] * 2 * repair
    assert [len(episodes) for episodes in outcome.infeasible] == [3, 0 if repair else 3]


@pytest.mark.parametrize("seed", range(15))
def test_repair_alone_gives_a_feasible_graph_with_no_spare_edge(seed):
    rows = reference.random_rows(seed, users=15, posts=50, longest=10)
    shard, blocks, blank = prepared(rows)
    done = Pass(solve.solve(blocks, blank, None)[0])
    table = finish(TYPICAL, Settings(threshold=1), done, shard).edges
    edges = {(row["src"], row["dst"]) for row in table.to_pylist()}
    assert not reference.unexplained(rows, edges)
    assert all(reference.unexplained(rows, edges - {edge}) for edge in sorted(edges)[::5])


def test_a_status_short_of_optimal_is_an_error(monkeypatch):
    class Stubborn(solve.LP):
        def isOptimal(self):
            return False

    monkeypatch.setattr(solve, "LP", Stubborn)
    _, blocks, blank = prepared(triangle())
    with pytest.raises(SolverError, match="3 constraints"):
        solve.solve(blocks, blank, None)


def test_a_lambda_that_would_pay_for_unneeded_pairs_is_refused():
    _, blocks, blank = prepared(triangle())
    counted = histogram.OnDriver([histogram.classes(blocks, blank, blank)])
    with pytest.raises(InputError, match="--lambda"):
        updates.prices(counted, Parameters(0.9, 0.45, 0.99), 0.0)


def test_nudges_stay_below_any_real_difference():
    sizes = np.array([0, 1]), np.array([0, 5000]), np.arange(5001), np.zeros(5000, np.uint32)
    nudges = pricing.nudge(pricing.Matrix(*sizes), np.zeros(5000))
    assert (np.diff(nudges) > 0).all()
    assert 0 < nudges.min() < nudges.max() <= pricing.TIE_BREAK
