"""A trace with its true graph. The judging is done here, in pandas, not by the package."""

from collections import Counter
from statistics import mean
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from scipy.sparse import csr_matrix

import cem_spark
from benchmarks.lists_alone import f1_of_lists_alone
from cem_spark.methods.known.features import Lists
from cem_spark.methods.known.population import followers, population

LISTS, DRAWS, MAIN_ACCOUNTS = 200, 300, 100


class World:
    def __init__(self, trace: cem_spark.Trace, follows: DataFrame) -> None:
        self.trace, self.follows = trace, follows.where("src != dst").distinct().cache()
        rows: Any = trace.episodes.select("episode", "uid", "before").toPandas()
        self.users = pd.Index(sorted(rows.uid.unique()))
        self.reposters = self.users.get_indexer(rows.uid[rows.before > 0].unique())
        author = rows[rows.before == 0].set_index("episode").uid
        drawn = rows.episode.map(author)[rows.before > 0].value_counts()
        self.main = self.users.get_indexer(drawn.index[:MAIN_ACCOUNTS])

        true: Any = self.follows.toPandas()
        true = true[true.src.isin(self.users) & true.dst.isin(self.users[self.reposters])]
        self.true = true.assign(active=_are_active(true, rows))
        ends = self.users.get_indexer(true.dst), self.users.get_indexer(true.src)
        self.matrix = csr_matrix((np.ones(len(true)), ends), (len(self.users),) * 2)

    def figures(self, edges: Any, known: Any = ()) -> dict[str, float]:
        """Of the `edges` of the users who are not `known`."""
        true = self.true[~self.true.dst.isin(known)]
        right = edges.merge(true)
        precision, recall = len(right) / len(edges), right.active.sum() / true.active.sum()
        return {
            "precision": precision,
            "recall_all": len(right) / len(true),
            "f1_all": 2 * len(right) / (len(edges) + len(true)),
            "recall": recall,
            "f1": 2 * precision * recall / (precision + recall),
        }

    def infer(self, seed: int, **more: Any) -> tuple[cem_spark.Result, list[str]]:
        asked = cem_spark.sample(self.trace, LISTS, seed).cache()
        lists = self.follows.join(asked.selectExpr("uid as dst"), "dst", "right")
        result = cem_spark.infer(self.trace, known=lists, known_users=asked, **more)
        return result, [row.uid for row in asked.collect()]

    def trial(self, seed: int) -> dict[str, float]:
        """`--repair` keeps the threshold, so the default graph is this one's unrepaired edges."""
        result, known = self.infer(seed, repair=True)
        edges: Any = result.edges.where("not known").select("src", "dst", "repaired").toPandas()
        found = self.figures(edges[~edges.repaired], known)
        found["f1_all with repair"] = self.figures(edges, known)["f1_all"]
        found["added"] = result.summary["known"]["added_edges"]
        estimate = result.summary["estimate"]["without_repair"]
        for name in ("precision", "recall_all", "recall"):
            found[f"error of {name}"] = abs(estimate[name] - found[name])
            found[f"covers {name}"] = _holds(estimate[f"{name}_interval"], found[name])
        numbers = self.users.get_indexer(known)
        others = np.setdiff1d(self.reposters, numbers)
        return found | {"lists alone": f1_of_lists_alone(self.matrix, numbers, others)}

    def show(self, name: str, seeds: int) -> None:
        trials = pd.DataFrame([self.trial(seed) for seed in range(seeds)]).astype(float)
        means = ", ".join(f"{key} {value:.3f}" for key, value in trials.mean().items())
        worst = trials.filter(like="error").max().max()
        print(f"{name}, {LISTS} known, mean of {seeds} seeds: {means}; largest error {worst:.3f};")
        print(f"  {self.true.active.mean():.2f} of the follows are active pairs")

    def coverage(self) -> dict[str, float]:
        """How often the intervals from a sample of lists hold the true graph's figures."""
        among, rng = self.matrix[self.reposters][:, self.reposters], np.random.default_rng(0)
        reciprocity, count = among.multiply(among.T).nnz / among.nnz, len(self.reposters)
        true_followers, hits = self.matrix[:, self.main].getnnz(axis=0), Counter[str]()
        held = []
        for _ in range(DRAWS):
            known = rng.choice(self.reposters, LISTS, replace=False)
            lists = self.matrix[known].tocoo()
            found = population(Lists(known, lists.row, lists.col), known, count)
            hits["follows"] += _holds(found.follows_interval, len(self.true))
            if found.reciprocity_interval:
                hits["given"] += 1
                hits["held"] += _holds(found.reciprocity_interval, reciprocity)
            _, low, high = np.rint(followers(lists.getnnz(axis=0)[self.main], LISTS, count))
            held.append(np.mean((low <= true_followers) & (true_followers <= high)))
        return {
            "follows": hits["follows"] / DRAWS,
            "reciprocity": hits["held"] / max(hits["given"], 1),
            "draws with a reciprocity": hits["given"] / DRAWS,
            "followers": mean(held),
        }


def _holds(interval: Any, value: float) -> bool:
    return bool(interval[0] <= value <= interval[1])


def _are_active(true: Any, rows: Any) -> list[bool]:
    """For each true edge, whether src precedes dst in some episode."""
    places: dict[str, dict[str, int]] = {}
    for episode, uid, before in rows.itertuples(index=False):
        places.setdefault(uid, {})[episode] = before
    return [
        any(places[src].get(episode, at) < at for episode, at in places[dst].items())
        for src, dst in true.itertuples(index=False)
    ]
