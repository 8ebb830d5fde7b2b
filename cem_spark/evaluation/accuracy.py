"""A graph against the true one: precision, recall, and how well its scores rank and calibrate."""

from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import RDD

from cem_spark.arrays import Array, encode, numbers, sum_by

MAX_DRIVER_SCORES = 2_000_000
COARSE_BITS = 42  # dropped from a score's mantissa past that limit, which leaves three digits
CURVE_POINTS = 150
Ranking = tuple[Array, Array]  # distinct scores, and for each: edges, true ones, true and active


def ranking(edges: pa.Table, truth: pa.Table, active: Array) -> Ranking:
    """`active` marks the true edges that are active pairs."""
    both = pa.concat_tables([truth, edges])
    (src, names), (dst, _) = encode(both["src"]), encode(both["dst"])
    keys = dst.astype(np.int64) * len(names) + src
    true_keys, own_keys = keys[: truth.num_rows], keys[truth.num_rows :]
    hits = [
        np.ones(len(own_keys)),
        np.isin(own_keys, true_keys),
        np.isin(own_keys, true_keys[active]),
    ]
    return _merged(numbers(edges["score"].fill_null(-np.inf)), np.column_stack(hits))


def _merged(scores: Array, counts: Array) -> Ranking:
    distinct, group = np.unique(scores, return_inverse=True)
    return distinct, np.column_stack([sum_by(group, c, len(distinct)) for c in counts.T])


def _joined(a: Ranking, b: Ranking) -> Ranking:
    return _merged(np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]]))


def _coarse(own: Ranking) -> Ranking:
    return _merged((own[0].view(np.int64) >> COARSE_BITS << COARSE_BITS).view(float), own[1])


def measure(rankings: RDD[Ranking], true_edges: int, active_true_edges: int) -> dict[str, Any]:
    exact = rankings.map(lambda own: len(own[0])).sum() <= MAX_DRIVER_SCORES
    scores, counts = (rankings if exact else rankings.map(_coarse)).treeReduce(_joined)
    return {**figures(scores, counts, true_edges, active_true_edges), "scores_rounded": not exact}


def figures(scores: Array, counts: Array, true_edges: int, active: int) -> dict[str, Any]:
    edges, right, found = (int(total) for total in counts.sum(axis=0))
    precision, recall = right / max(edges, 1), found / max(active, 1)
    # From the highest score down; edges with equal scores enter together.
    taken, taken_right, taken_found = np.cumsum(counts[::-1], axis=0).T
    precisions, recalls = taken_right / taken, taken_found / max(active, 1)
    shown = np.unique(np.searchsorted(taken, np.linspace(1, edges, CURVE_POINTS)))[: len(taken)]
    return {
        "true_edges": true_edges,
        "active_true_edges": active,
        "precision": precision,
        "recall": recall,
        "recall_all": right / max(true_edges, 1),
        "f1": 2 * precision * recall / (precision + recall) if precision + recall else 0.0,
        "average_precision": float((precisions * np.diff(recalls, prepend=0)).sum()),
        "curve": [{"recall": recalls[i].item(), "precision": precisions[i].item()} for i in shown],
        "calibration": _calibration(scores, counts),
    }


def _calibration(scores: Array, counts: Array) -> list[dict[str, float]]:
    """For each tenth of the range of probabilities: the mean score, and the share that is right."""
    if not ((scores >= 0) & (scores <= 1)).all():
        return []
    tenth = np.minimum(scores * 10, 9).astype(int)
    edges, right, total = (
        np.bincount(tenth, weights, 10)
        for weights in (counts[:, 0], counts[:, 1], counts[:, 0] * scores)
    )
    return [
        {
            "score": float(total[i] / edges[i]),
            "right": float(right[i] / edges[i]),
            "edges": int(edges[i]),
        }
        for i in np.flatnonzero(edges)
    ]
