"""Each pass of the LP against one plain LP over every pair, without Spark."""

import numpy as np
import pytest
import reference
from helpers import ids_by_number, local_shards, output, with_ids

from cem_spark.errors import InputError, SolverError
from cem_spark.lp import ascent, pricing, solver
from cem_spark.lp.matrix import Matrix
from cem_spark.methods.cem import histogram, packed, updates
from cem_spark.methods.cem.constraints import prune_shard
from cem_spark.methods.cem.model import Costs, EqualCosts, Parameters
from cem_spark.methods.cem.packed import Followers
from cem_spark.methods.cem.repair import repair
from cem_spark.methods.cem.shortcuts import Shortcuts, can_skip_whole_covers
from cem_spark.settings import Settings
from cem_spark.trace import tie_break

PARAMETERS = Parameters(0.9, 0.001, 0.01)  # at which sigma = 1 is likely, and one half is not
ON, OFF = Shortcuts(on=True), Shortcuts(on=False)


class Problem:
    def __init__(self, rows, shortcuts=ON, rank=tie_break.rank):
        self.rows, self.shortcuts, self.rank = rows, shortcuts, rank
        (shard,) = local_shards(rows, shortcuts.candidates)
        self.constraints = output(prune_shard(rank, shortcuts, shard), "constraints")

    def solve(self, last=None, costs=None):
        last = [packed.pack(self.constraints)] if last is None else last
        costs = costs or EqualCosts()
        return [row for own in last for row in packed.solve(costs, self.shortcuts, own)]

    def repaired(self, solved, **settings):
        followers, how = map(Followers.unpack, solved), (Settings(**settings), self.rank)
        return [table for own in followers for table in repair(own, PARAMETERS, *how)]

    def pairs(self, solved, **settings):
        return with_ids(self.rows, [output(self.repaired(solved, **settings), "pairs")])

    def sigma(self, solved):
        return {(row["src"], row["dst"]): row["sigma"] for row in self.pairs(solved)}


def each_pair_a_class(m, sigma):
    return histogram.OnDriver(m, sigma, sigma, np.ones(len(m)))


@pytest.mark.parametrize("seed", range(30))
def test_every_pass_is_optimal_and_every_update_is_the_papers(seed):
    rows = reference.random_rows(seed, users=14 + seed, posts=70, longest=14, strangers=0.1)
    model, problem, last = reference.Model(rows), Problem(rows), None
    cost, costs, rng = np.ones(len(model.pairs)), None, np.random.default_rng(seed)
    for _ in range(4):
        solution = problem.solve(last, costs)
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
        costs = updates.costs(counted, Parameters(*drawn), fixed)
        cost, last = (w.max() if fixed is None else fixed) - w, solution


@pytest.mark.parametrize("seed", range(30))
def test_the_shortcuts_change_no_sigma_but_between_covers_whose_ranks_tie_too(seed):
    rows = reference.random_rows(seed, users=14 + 3 * seed, posts=70, longest=14, strangers=0.3)
    quick, plain, ids = Problem(rows, ON), Problem(rows, OFF), ids_by_number(rows)
    assert sum(map(len, quick.constraints["src"])) < sum(map(len, plain.constraints["src"]))
    place = {}
    for own in quick.constraints.select(["dst", "src", "width"]).to_pylist():
        places = (k for width in own["width"] for k in range(width))
        place |= {(ids[i], ids[own["dst"]]): k for i, k in zip(own["src"], places, strict=True)}

    def weight(sigma, j):
        return sum(x * np.log(place[pair] + 2) for pair, x in sigma.items() if pair[1] == j)

    first, same = quick.solve(), plain.solve()
    one, other = quick.sigma(first), plain.sigma(same)
    tied = {j for (_, j), _ in one.items() ^ other.items()}
    assert all(weight(one, j) == pytest.approx(weight(other, j), abs=1e-9) for j in tied)
    costs = Costs(PARAMETERS, PARAMETERS.w(70, 1.0))
    one, other = quick.sigma(quick.solve(first, costs)), plain.sigma(plain.solve(same, costs))
    assert {j for (_, j), _ in one.items() ^ other.items()} <= tied


@pytest.mark.parametrize("seed", range(5))
def test_without_shortcuts_a_cost_for_each_source_is_minimised(seed, monkeypatch):
    rows = reference.random_rows(seed, users=20, posts=70, longest=14, strangers=0.3)
    number = {uid: i for i, uid in enumerate(ids_by_number(rows))}
    monkeypatch.setattr(packed, "cost_of_pairs", lambda costs, src, dst, m, sigma: 1.0 + src % 7)
    model, problem = reference.Model(rows), Problem(rows, OFF)
    cost = np.array([1.0 + number[src] % 7 for src, _ in model.pairs])
    sigma = model.vector(problem.sigma(problem.solve()))
    assert model.feasible(sigma)
    assert cost @ sigma == pytest.approx(model.optimum(cost), rel=1e-5)


def test_a_rank_that_the_shortcuts_would_ignore_turns_them_off():
    def last_first(src, authored):
        return -src

    def authors_last(src, authored):
        return src + authored * 2**31

    assert Shortcuts.in_force(tie_break.rank, 3_000_000) == ON
    rows = [("p", 0, "a", None), *((f"p{t}", t, u, "p") for t, u in enumerate("vwxyj", 1))]
    others = [uid for uid in ids_by_number(rows) if uid in "vwxy"]
    for rank, best in (last_first, others[-1]), (authors_last, others[0]):
        problem = Problem(rows, Shortcuts.in_force(rank, 6), rank)
        assert [i for i, j in problem.sigma(problem.solve()) if j == "j"] == [best]


def test_repair_follows_the_rank():
    def chosen(rank):
        problem = Problem(triangle(), OFF, rank)
        return {r["src"] for r in problem.pairs(problem.solve()) if r["dst"] == "j" and r["edge"]}

    ids = ids_by_number(triangle())
    assert chosen(lambda src, authored: src) == set(ids[:2])
    assert chosen(lambda src, authored: -src) == set(ids[1:3])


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
    monkeypatch.setattr(
        ascent, "prove_optimal", lambda matrix, *_: np.full(len(matrix.first_row) - 1, np.inf)
    )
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


@pytest.mark.parametrize("repairing", [True, False])
def test_repair_adds_the_fewest_edges_and_flags_them(repairing):
    problem = Problem(triangle())
    solved = problem.solve()
    into_j = [r for r in problem.pairs(solved, repair=repairing) if r["dst"] == "j" and r["edge"]]
    assert [(row["sigma"], row["repaired"]) for row in into_j] == [(0.5, True)] * 2 * repairing
    infeasible = output(problem.repaired(solved, repair=repairing), "infeasible")
    assert infeasible["after_repair"].to_pylist() == [not repairing] * 3


@pytest.mark.parametrize("seed", range(15))
def test_m_and_the_times_of_use_count_pruned_constraints_too(seed):
    rows = reference.random_rows(seed, users=15, posts=50, longest=10)
    episodes, used = reference.clean(rows)[0], {}
    for episode, j, sources in reference.reposts(rows):
        for i in sources:
            used.setdefault((i, j), []).append(dict(episodes[episode])[j] * 10**9)
    problem = Problem(rows)
    for pair in problem.pairs(problem.solve()):
        times = used[pair["src"], pair["dst"]]
        assert (pair["m"], pair["first_used"], pair["last_used"]) == (
            len(times),
            min(times),
            max(times),
        )


@pytest.mark.parametrize("seed", range(15))
def test_repair_alone_gives_a_feasible_graph_with_no_spare_edge(seed):
    rows = reference.random_rows(seed, users=15, posts=50, longest=10)
    problem = Problem(rows)
    pairs = problem.pairs(problem.solve(), threshold=1)
    edges = {(row["src"], row["dst"]) for row in pairs if row["edge"]}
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
        updates.costs(counted, Parameters(0.9, 0.45, 0.99), 0.0)


def test_the_tie_break_stays_below_any_real_difference():
    sizes = np.array([0, 1]), np.array([0, 5000]), np.arange(5001), np.zeros(5000, np.uint32)
    added = pricing.tie_break(Matrix(*sizes), np.zeros(5000))
    assert (np.diff(added) > 0).all()
    assert 0 < added.min() < added.max() <= pricing.TIE_BREAK


@pytest.mark.parametrize("seed", range(8))
def test_whole_covers_that_skip_a_pass_would_not_have_moved(seed):
    problem = Problem(reference.random_rows(seed, users=25, posts=80, longest=14))
    first, rng, verdicts = problem.solve(), np.random.default_rng(seed), set()
    whole = [row for row in first if row["whole"]]
    assert 0 < len(whole) < len(first)
    assert set(problem.sigma(whole).values()) == {1}
    for _ in range(25):
        drawn = Parameters(rng.uniform(0.3, 0.99), 10 ** rng.uniform(-5, 0), rng.uniform(0, 0.3))
        costs = Costs(drawn, drawn.w(np.arange(1, 80)[:, None], np.array([0, 1])).max())
        verdicts.add(stay := can_skip_whole_covers(costs))
        assert not stay or problem.sigma(problem.solve(whole, costs)) == problem.sigma(whole)
    assert verdicts == {True, False}


def test_pricing_for_tall_blocks_finds_the_same_optimum(monkeypatch):
    problem = Problem(reference.random_rows(1, users=30, posts=80, longest=14))
    usual = problem.sigma(problem.solve())
    monkeypatch.setattr(solver, "STEEP_FROM_ROWS", 1)
    assert problem.sigma(problem.solve()) == pytest.approx(usual)
