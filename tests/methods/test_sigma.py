"""Each pass of the LP against one plain LP over every pair, without Spark."""

import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import local_shards, output

from cem_spark.errors import InputError, SolverError
from cem_spark.lp import ascent, pricing, solver
from cem_spark.lp.matrix import Matrix
from cem_spark.methods.cem import histogram, updates
from cem_spark.methods.cem.constraints import prune_shard
from cem_spark.methods.cem.model import Parameters, Prices
from cem_spark.methods.cem.packed import pack_blocks, solve_blocks, unpack_sigma
from cem_spark.methods.cem.repair import repair_shard
from cem_spark.methods.cem.sigma import settled_blocks_stay_optimal
from cem_spark.trace.views import CHOOSABLE


def sigma_by_block(solved):
    rows = [row for packed in solved for row in unpack_sigma(packed).to_pylist()]
    return {(row["follower"], row["block"]): row for row in rows}


class Problem:
    def __init__(self, rows):
        (self.shard,) = local_shards(rows, CHOOSABLE)
        tables = list(prune_shard(self.shard))
        self.fixed, self.blocks = output(tables, "fixed"), output(tables, "constraints")

    def solve(self, last=None, prices=None):
        if last is None:
            last = [pack_blocks(self.blocks)] if len(self.blocks) else []
        return [row for packed in last for row in solve_blocks(prices, packed)]

    def pairs(self, solved, above=0.5):
        found = [{**pair, "sigma": 1.0} for pair in self.fixed.to_pylist()]
        sigmas = sigma_by_block(solved)
        for block in self.blocks.to_pylist():
            own = sigmas[block["follower"], block["block"]]
            for c, sigma in zip(own["columns"], own["sigma"], strict=True):
                m = block["m"][c]
                found += [{"src": block["sources"][c], "dst": block["dst"], "m": m, "sigma": sigma}]
        return pa.Table.from_pylist([{**pair, "likely": pair["sigma"] > above} for pair in found])

    def sigma(self, solved):
        pairs = output(repair_shard(False, self.shard, self.pairs(solved)), "pairs").to_pylist()
        return {(row["src"], row["dst"]): row["sigma"] for row in pairs}


def each_pair_a_class(m, sigma):
    return histogram.OnDriver(m, sigma, sigma, np.ones(len(m)))


@pytest.mark.parametrize("seed", range(30))
def test_every_pass_is_optimal_and_every_update_is_the_papers(seed):
    rows = reference.random_rows(seed, users=14 + seed, posts=70, longest=14, strangers=0.1)
    model, problem, last = reference.Model(rows), Problem(rows), None
    cost, prices, rng = np.ones(len(model.pairs)), None, np.random.default_rng(seed)
    for _ in range(4):
        solution = problem.solve(last, prices)
        sigma = model.vector(problem.sigma(solution))
        assert model.feasible(sigma)
        assert cost @ sigma == pytest.approx(model.optimum(cost), rel=1e-5, abs=1e-6)

        # Random parameters move the optimum far more than a real fit's do.
        drawn = rng.uniform(0.6, 0.99), 10 ** rng.uniform(-5, -1), rng.uniform(0.01, 0.2)
        counted = each_pair_a_class(model.m, sigma)
        q = model.q(sigma, *drawn)
        updated = updates.update(counted, Parameters(*drawn), len(model.pairs))
        assert list(vars(updated).values()) == pytest.approx(model.update(sigma, q), rel=1e-6)

        w = model.w(q, *drawn[:2])
        fixed = None if seed % 3 else max(w.max(), 0) * 0.4  # makes some costs negative
        prices = updates.prices(counted, Parameters(*drawn), fixed)
        cost, last = (w.max() if fixed is None else fixed) - w, solution


def test_unchanged_costs_need_no_solver_and_move_nothing():
    problem = Problem(reference.random_rows(1, users=150, posts=400, longest=20))
    first = problem.solve()
    again = problem.solve(first)
    assert sum(row["solved"] for row in first) > 10
    assert sum(row["solved"] for row in again) == 0
    assert problem.sigma(again) == problem.sigma(first)


@pytest.mark.parametrize("seed", range(10))
def test_blocks_that_skip_the_solver_get_the_solvers_sigma(seed, monkeypatch):
    problem = Problem(reference.random_rows(seed, users=60, posts=120, longest=10))
    usual = problem.solve()
    monkeypatch.setattr(ascent, "settle", lambda matrix, *_: np.full(len(problem.blocks), np.inf))
    by_solver = problem.solve()
    assert problem.sigma(usual) == problem.sigma(by_solver)
    assert sum(row["solved"] for row in usual) < sum(row["solved"] for row in by_solver)


def test_ties_go_to_authors_then_to_those_who_drew_more():
    rows = [("p", 0, "a", None), ("p1", 1, "x", "p"), ("p2", 1, "y", "p"), ("p3", 2, "j", "p")]
    rows += [("q", 0, "b", None), ("q1", 1, "x", "q"), ("q2", 1, "y", "q"), ("q3", 2, "j", "q")]
    rows += [("r", 0, "y", None), ("r1", 1, "z", "r"), ("p4", 3, "once", "p")]
    problem = Problem(rows)
    sigma = problem.sigma(problem.solve())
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
    problem = Problem(triangle())
    tables = list(repair_shard(repair, problem.shard, problem.pairs(problem.solve())))
    into_j = [r for r in output(tables, "pairs").to_pylist() if r["dst"] == "j" and r["edge"]]
    assert [(row["sigma"], row["repaired"]) for row in into_j] == [(0.5, True)] * 2 * repair
    assert output(tables, "infeasible")["after_repair"].to_pylist() == [not repair] * 3


@pytest.mark.parametrize("seed", range(15))
def test_repair_alone_gives_a_feasible_graph_with_no_spare_edge(seed):
    rows = reference.random_rows(seed, users=15, posts=50, longest=10)
    problem = Problem(rows)
    table = output(
        repair_shard(True, problem.shard, problem.pairs(problem.solve(), above=1)), "pairs"
    )
    edges = {(row["src"], row["dst"]) for row in table.to_pylist() if row["edge"]}
    assert not reference.unexplained(rows, edges)
    assert all(reference.unexplained(rows, edges - {edge}) for edge in sorted(edges)[::5])


def test_a_status_short_of_optimal_is_an_error(monkeypatch):
    class Stubborn(solver.LP):
        def isOptimal(self):
            return False

    monkeypatch.setattr(solver, "LP", Stubborn)
    with pytest.raises(SolverError, match="3 constraints"):
        Problem(triangle()).solve()


def test_a_lambda_that_would_pay_for_unneeded_pairs_is_refused():
    counted = each_pair_a_class(np.array([1.0, 2.0]), np.zeros(2))
    with pytest.raises(InputError, match="--lambda"):
        updates.prices(counted, Parameters(0.9, 0.45, 0.99), 0.0)


def test_nudges_stay_below_any_real_difference():
    sizes = np.array([0, 1]), np.array([0, 5000]), np.arange(5001), np.zeros(5000, np.uint32)
    nudges = pricing.nudge(Matrix(*sizes), np.zeros(5000))
    assert (np.diff(nudges) > 0).all()
    assert 0 < nudges.min() < nudges.max() <= pricing.TIE_BREAK


@pytest.mark.parametrize("seed", range(8))
def test_settled_blocks_that_sit_a_pass_out_would_not_have_moved(seed):
    problem = Problem(reference.random_rows(seed, users=25, posts=80, longest=14))
    first, rng, verdicts = problem.solve(), np.random.default_rng(seed), set()
    settled = [row for row in first if row["settled"]]
    assert 0 < len(settled) < len(first)
    assert all(set(block["sigma"]) == {1} for block in sigma_by_block(settled).values())
    for _ in range(25):
        drawn = Parameters(rng.uniform(0.3, 0.99), 10 ** rng.uniform(-5, 0), rng.uniform(0, 0.3))
        prices = Prices(drawn, drawn.w(np.arange(1, 80)[:, None], np.array([0, 1])).max())
        verdicts.add(stay := settled_blocks_stay_optimal(prices))
        assert not stay or sigma_by_block(problem.solve(settled, prices)) == sigma_by_block(settled)
    assert verdicts == {True, False}


def test_pricing_for_tall_blocks_finds_the_same_optimum(monkeypatch):
    problem = Problem(reference.random_rows(1, users=30, posts=80, longest=14))
    usual = problem.sigma(problem.solve())
    monkeypatch.setattr(solver, "STEEP_FROM_ROWS", 1)
    assert problem.sigma(problem.solve()) == pytest.approx(usual)
