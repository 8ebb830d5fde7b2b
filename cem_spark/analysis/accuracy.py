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
# For each distinct score: its edges, the true ones, and of those the active pairs, and the ones
# from a reposter to a user of the trace.
COUNTS = ("edges", "correct", "found", "inside")
RANKING = pa.schema([("score", pa.float64()), *((name, pa.int64()) for name in COUNTS)])


class Ranking(NamedTuple):
    """The columns of RANKING, by ascending score."""

    score: Array
    edges: Array
    correct: Array
    found: Array
    inside: Array


class TrueCounts(NamedTuple):
    edges: int
    active: int
    inside: int


@dataclass(frozen=True)
class Accuracy:
    true_edges: int
    active_true_edges: int
    true_edges_in_trace: int  # from a user who reposts to a user of the trace
    precision: float
    recall_in_trace: float
    f1_in_trace: float
    recall: float  # of the true edges that are active pairs
    f1: float
    recall_all: float
    f1_all: float
    average_precision: float
    curve: list[dict[str, float]]
    calibration: list[dict[str, float]]
    scores_rounded: bool


def measure(edges: DataFrame, truth: DataFrame, true: TrueCounts, workspace: Workspace) -> Accuracy:
    by_score = frames.join(edges, truth, ["src", "dst"], "left").groupBy("score")
    counters = F.count("*"), F.count("active"), F.count_if("active"), F.count_if("inside")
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
    return figures(ranked, true, rounded)


def figures(ranking: Ranking, true: TrueCounts, rounded: bool) -> Accuracy:
    edges, right, found, inside = (int(counted.sum()) for counted in ranking[1:])
    precision, recall = right / max(edges, 1), found / max(true.active, 1)
    recall_in_trace, recall_all = inside / max(true.inside, 1), right / max(true.edges, 1)

    def f1(own_recall: float) -> float:
        return 2 * precision * own_recall / (precision + own_recall) if own_recall else 0.0

    # From the highest score down; edges with equal scores enter together.
    taken, taken_right, taken_found, taken_inside = (np.cumsum(own[::-1]) for own in ranking[1:])
    curves = {
        "recall": taken_found / max(true.active, 1),
        "recall_in_trace": taken_inside / max(true.inside, 1),
        "precision": taken_right / taken,
    }
    shown = np.unique(np.searchsorted(taken, np.linspace(1, edges, CURVE_POINTS)))[: len(taken)]
    return Accuracy(
        true_edges=true.edges,
        active_true_edges=true.active,
        true_edges_in_trace=true.inside,
        precision=precision,
        recall_in_trace=recall_in_trace,
        f1_in_trace=f1(recall_in_trace),
        recall=recall,
        f1=f1(recall),
        recall_all=recall_all,
        f1_all=f1(recall_all),
        average_precision=float((curves["precision"] * np.diff(curves["recall"], prepend=0)).sum()),
        curve=[{name: own[i].item() for name, own in curves.items()} for i in shown],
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
