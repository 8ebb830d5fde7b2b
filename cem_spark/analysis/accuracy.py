"""A graph against the true one: precision, recall, and how well its scores rank and calibrate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, numbers
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace

MAX_DRIVER_SCORES = 2_000_000
CURVE_POINTS = 150
# For each distinct score: its edges, the true ones, and those of them that are active pairs.
COUNTS = ("edges", "correct", "found")
RANKING = pa.schema([("score", pa.float64()), *((name, pa.int64()) for name in COUNTS)])


class Ranking(NamedTuple):
    """The columns of RANKING, by ascending score."""

    score: Array
    edges: Array
    correct: Array
    found: Array


@dataclass(frozen=True)
class Accuracy:
    true_edges: int
    active_true_edges: int
    precision: float
    recall: float  # of the true edges that are active pairs
    recall_all: float
    f1: float
    average_precision: float
    curve: list[dict[str, float]]
    calibration: list[dict[str, float]]
    scores_rounded: bool


def measure(
    edges: DataFrame, truth: DataFrame, true_edges: int, active: int, workspace: Workspace
) -> Accuracy:
    by_score = frames.join(edges, truth, ["src", "dst"], "left").groupBy("score")
    counters = F.count("*"), F.count("active"), F.count_if("active")
    with workspace.scope() as scope:
        ranking = exact = scope.cache(by_score.agg(*counters).toDF(*RANKING.names))
        rounded = exact.count() > MAX_DRIVER_SCORES
        if rounded:
            digits = F.expr("try_cast(format_string('%.2e', score) as double)")
            ranking = exact.groupBy(digits).sum(*COUNTS).toDF(*RANKING.names)
        table = frames.to_table(ranking, RANKING)
    scores = numbers(table["score"].fill_null(-np.inf))
    order = np.argsort(scores)
    ranked = Ranking(scores[order], *(numbers(table[name])[order] for name in COUNTS))
    return figures(ranked, true_edges, active, rounded)


def figures(ranking: Ranking, true_edges: int, active: int, rounded: bool) -> Accuracy:
    edges, right, found = (int(counted.sum()) for counted in ranking[1:])
    precision, recall = right / max(edges, 1), found / max(active, 1)
    # From the highest score down; edges with equal scores enter together.
    taken, taken_right, taken_found = (np.cumsum(counted[::-1]) for counted in ranking[1:])
    precisions, recalls = taken_right / taken, taken_found / max(active, 1)
    shown = np.unique(np.searchsorted(taken, np.linspace(1, edges, CURVE_POINTS)))[: len(taken)]
    return Accuracy(
        true_edges=true_edges,
        active_true_edges=active,
        precision=precision,
        recall=recall,
        recall_all=right / max(true_edges, 1),
        f1=2 * precision * recall / (precision + recall) if precision + recall else 0.0,
        average_precision=float((precisions * np.diff(recalls, prepend=0)).sum()),
        curve=[{"recall": recalls[i].item(), "precision": precisions[i].item()} for i in shown],
        calibration=_calibration(ranking),
        scores_rounded=rounded,
    )


def _calibration(ranking: Ranking) -> list[dict[str, float]]:
    """For each tenth of the range of probabilities: the mean score, and the share that is right."""
    scores = ranking.score
    if not ((scores >= 0) & (scores <= 1)).all():
        return []
    tenth = np.minimum(scores * 10, 9).astype(int)
    edges, right, total = (
        np.bincount(tenth, weights, 10)
        for weights in (ranking.edges, ranking.correct, ranking.edges * scores)
    )
    return [
        {
            "score": float(total[i] / edges[i]),
            "right": float(right[i] / edges[i]),
            "edges": int(edges[i]),
        }
        for i in np.flatnonzero(edges)
    ]
