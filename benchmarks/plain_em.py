"""The paper's method done plainly: one LP in PuLP, built and solved afresh each iteration.

It gets the paper's pruning, and the package's start and its update of rho, which both shorten it.
"""

import csv
import gzip
import sys
from collections import Counter, defaultdict

import numpy as np
import pulp
from scipy.special import expit, logit

Pair = tuple[str, str]


def constraints_of(path: str) -> list[frozenset[Pair]]:
    episodes = defaultdict(list)
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            original = row["rid"] == "-1"
            episodes[row["pid" if original else "rid"]].append(
                (-1 if original else int(row["t"]), row["uid"])
            )
    return [
        frozenset((i, j) for earlier, i in members if earlier < t)
        for members in episodes.values()
        for t, j in members
        if t >= 0
    ]


def fit(constraints: list[frozenset[Pair]]) -> None:
    counts = Counter(pair for own in constraints for pair in own)
    m = np.array(list(counts.values()), float)
    by_follower = defaultdict(set)
    for own in constraints:
        by_follower[next(iter(own))[1]].add(own)
    kept = [a for sets in by_follower.values() for a in sets if not any(b < a for b in sets)]

    def solve(cost: list[float]) -> np.ndarray:
        problem = pulp.LpProblem()
        sigma = {pair: pulp.LpVariable(f"s{k}", 0, 1) for k, pair in enumerate(counts)}
        problem += pulp.LpAffineExpression(zip(sigma.values(), cost, strict=True))
        for own in kept:
            problem += pulp.lpSum(sigma[pair] for pair in own) >= 1
        if problem.solve(pulp.PULP_CBC_CMD(msg=False)) != pulp.LpStatusOptimal:
            raise RuntimeError("the LP was not solved")
        return np.array([variable.value() or 0 for variable in sigma.values()])

    s = solve([1.0] * len(m))
    alpha, beta, rho, q = 0.99, s.mean() / 100, s.mean(), np.zeros(len(m))
    for iteration in range(1, 1000):
        ratio = s * np.log(alpha / beta) + (1 - s) * np.log((1 - alpha) / (1 - beta))
        last, q = q, expit(logit(rho) + m * ratio)
        change = np.linalg.norm(q - last)
        print(iteration, alpha, beta, rho, change, flush=True)
        if change < 0.001:
            return
        alpha, beta, rho = (m * s) @ q / (m @ q), (m * s) @ (1 - q) / (m @ (1 - q)), q.mean()
        w = m * (q * logit(alpha) + (1 - q) * logit(beta))
        s = solve((w.max() - w).tolist())


if __name__ == "__main__":
    fit(constraints_of(sys.argv[1]))
