"""The method done plainly, sharing no code with the package: the oracle for the tests.

Rows are (pid, t, uid, rid) with rid None for an original. Every pair is a variable of one LP,
which HiGHS solves.
"""

import csv
import gzip
import math
import random
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_matrix
from scipy.special import expit, logit

PAPER = [("1", 0, "Frosso", None), ("2", 1, "Phoebe", "1"), ("3", 2, "Anastasios", "1")]


def read_csv(path):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt", newline="") as file:
        return [tuple(row) for row in csv.reader(file)][1:]


def read_rows(path):
    return [(p, int(t), u, None if r == "-1" else r) for p, t, u, r in read_csv(path)]


def random_rows(seed, users=12, posts=25, longest=8, strangers=0.25):
    """A clean trace with many tied times, and users who appear only once."""
    rng, rows = random.Random(seed), []
    for post in range(posts):
        group = [f"u{u}" for u in rng.sample(range(users), rng.randint(2, min(longest, users)))]
        group = [f"s{post}.{i}" if rng.random() < strangers else u for i, u in enumerate(group)]
        rows.append((f"p{post}", 100 * post, group[0], None))
        for i, user in enumerate(group[1:]):
            rows.append((f"p{post}r{i}", 100 * post + rng.randint(0, 5), user, f"p{post}"))
    rng.shuffle(rows)
    return rows


def dirty_rows(seed):
    """Every fault that cleaning knows, at random."""
    rng = random.Random(seed)
    return [
        (
            f"p{rng.randrange(70)}",
            rng.randrange(12),
            f"u{rng.randrange(7)}",
            None if rng.random() < 0.25 else f"p{rng.randrange(75)}",
        )
        for _ in range(110)
    ]


def clean(rows):
    """Episodes as {pid: [(uid, t), ...]} with the author first, and the drops by reason."""
    dropped, posts = Counter(), {}
    for pid, t, uid, rid in sorted(rows, key=lambda r: (r[1], r[2], r[3] is None, r[3] or "")):
        if pid in posts:
            dropped["repeated_pid" if posts[pid][1:] == (uid, rid) else "colliding_pid"] += 1
        else:
            posts[pid] = (t, uid, rid)
    found = {pid: {uid: t} for pid, (t, uid, rid) in posts.items() if rid is None}
    for pid, (t, uid, rid) in posts.items():
        if rid is None:
            continue
        path = {pid}
        while rid in posts and rid not in found and rid not in path:
            path.add(rid)
            rid = posts[rid][2]
        if rid not in found:
            dropped["repost_cycle" if rid in path else "unknown_original"] += 1
        elif uid in found[rid]:
            dropped["self_repost" if uid == posts[rid][1] else "repeated_repost"] += 1
        else:
            found[rid][uid] = t
    dropped["never_reposted"] = sum(len(users) == 1 for users in found.values())
    return {pid: list(users.items()) for pid, users in found.items() if len(users) > 1}, +dropped


def reposts(rows, latest=None):
    """(episode, follower, predecessors in order) for every repost."""
    for pid, ((author, _), *others) in clean(rows)[0].items():
        for user, t in others:
            earlier = [u for u, own in others if own < t]
            yield pid, user, [author, *(earlier[-latest:] if latest else earlier)]


def pair_counts(rows, latest=None):
    return Counter((i, j) for _, j, sources in reposts(rows, latest) for i in sources)


def pruned_constraints(rows):
    by_follower = defaultdict(set)
    for _, j, sources in reposts(rows):
        by_follower[j].add(frozenset(sources))
    return {
        (j, own)
        for j, sets in by_follower.items()
        for own in sets
        if len(own) > 1 and not any(other < own for other in sets)
    }


def block_count(rows):
    graph = nx.Graph(((j, own), (i, j)) for j, own in pruned_constraints(rows) for i in own)
    return nx.number_connected_components(graph)


def unexplained(rows, edges):
    """The (episode, follower) of each repost that no edge explains. Linear, for large traces."""
    followees = defaultdict(set)
    for src, dst in edges:
        followees[dst].add(src)
    missed = set()
    for pid, ((author, _), *others) in clean(rows)[0].items():
        time = {**dict(others), author: -math.inf}
        missed |= {
            (pid, j) for j, t in others if not any(time.get(i, math.inf) < t for i in followees[j])
        }
    return missed


class Model:
    """The paper's equations over every active pair, in the order of `pairs`."""

    def __init__(self, rows):
        counts = pair_counts(rows)
        self.pairs = list(counts)
        self.m = np.array(list(counts.values()), float)
        column = {pair: c for c, pair in enumerate(self.pairs)}
        cells = [(r, column[i, j]) for r, (_, j, own) in enumerate(reposts(rows)) for i in own]
        self.matrix = csr_matrix((np.ones(len(cells)), tuple(zip(*cells, strict=True))))

    def vector(self, sigma):
        assert set(sigma) <= set(self.pairs)
        return np.array([sigma.get(pair, 0.0) for pair in self.pairs])

    def _log_chances(self, sigma, alpha, beta, rho):
        used, missed = self.m * sigma, self.m * (1 - sigma)
        edge = np.log(rho) + used * np.log(alpha) + missed * np.log1p(-alpha)
        none = np.log1p(-rho) + used * np.log(beta) + missed * np.log1p(-beta)
        return edge, none

    def q(self, sigma, *parameters):
        return expit(np.subtract(*self._log_chances(sigma, *parameters)))

    def log_likelihood(self, sigma, *parameters):
        return np.logaddexp(*self._log_chances(sigma, *parameters)).sum()

    def update(self, sigma, q):
        m = self.m
        rates = [(m * sigma * w).sum() / max((m * w).sum(), 1e-300) for w in (q, 1 - q)]
        return tuple(np.clip([*rates, q.mean()], 1e-12, 1 - 1e-12))

    def w(self, q, alpha, beta):
        return self.m * (q * logit(alpha) + (1 - q) * logit(beta))

    def optimum(self, cost):
        ones = np.ones(self.matrix.shape[0])
        found = linprog(cost, A_ub=-self.matrix, b_ub=-ones, bounds=(0, 1), method="highs")
        assert found.status == 0
        return found.fun

    def feasible(self, sigma):
        return (self.matrix @ sigma).min() > 1 - 1e-6 and sigma.min() >= 0 and sigma.max() <= 1


def star(rows):
    return Counter((sources[0], j) for _, j, sources in reposts(rows))


def chain(rows):
    return {(sources[-1], j) for _, j, sources in reposts(rows)}


def saito(rows, updates=3000):
    successes, failures = defaultdict(list), Counter()
    steps = []
    for (author, _), *others in clean(rows)[0].values():
        times = sorted({t for _, t in others})
        steps.append({author: 0, **{u: 1 + times.index(t) for u, t in others}})
    for step in steps:
        for j in step:
            parents = [(i, j) for i in step if step[i] == step[j] - 1]
            for pair in parents:
                successes[pair].append(parents)
    for i, j in successes:
        failures[i, j] = sum(i in step and step.get(j, math.inf) > step[i] + 1 for step in steps)
    k = dict.fromkeys(successes, 0.5)
    for _ in range(updates):
        k = {
            pair: sum(k[pair] / (1 - math.prod(1 - k[p] for p in group)) for group in groups)
            / (len(groups) + failures[pair])
            for pair, groups in successes.items()
        }
    return k


def newman(rows, updates=5000):
    """Q for every ordered pair of users, and (alpha, beta, rho)."""
    seen = star(rows)
    users = {user for episode in clean(rows)[0].values() for user, _ in episode}
    pairs = [(i, j) for i in users for j in users if i != j]
    e = np.array([seen[pair] for pair in pairs], float)
    n = e.max()
    alpha, rho = e[e > 0].mean() / n, (e > 0).mean()
    beta = alpha * rho / 100
    for _ in range(updates):
        edge = rho * alpha**e * (1 - alpha) ** (n - e)
        q = edge / (edge + (1 - rho) * beta**e * (1 - beta) ** (n - e))
        alpha, beta, rho = e @ q / (n * q.sum()), e @ (1 - q) / (n * (1 - q).sum()), q.mean()
    return dict(zip(pairs, q, strict=True)), (alpha, beta, rho)


def graph_statistics(edges, users):
    graph = nx.DiGraph(list(edges))
    graph.add_nodes_from(users)
    lengths = [d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d]
    sizes = [len(c) for c in nx.strongly_connected_components(graph) if len(c) > 1]
    return {
        "edges": graph.number_of_edges(),
        "users": len(graph),
        "average_out_degree": graph.number_of_edges() / len(graph),
        "max_out_degree": max(d for _, d in graph.out_degree),
        "max_in_degree": max(d for _, d in graph.in_degree),
        "diameter": max(lengths),
        "average_shortest_path": sum(lengths) / len(lengths),
        "strong_components": len(sizes),
        "largest_strong_component": max(sizes, default=0),
    }


def average_precision(scores, truth, active):
    total = reached = 0
    for cut in sorted(set(scores.values()), reverse=True):
        taken = {edge for edge, score in scores.items() if score >= cut}
        recall = len(taken & active) / len(active)
        total += (recall - reached) * len(taken & truth) / len(taken)
        reached = recall
    return total
