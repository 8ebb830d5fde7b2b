"""A baseline that ignores the trace, and guesses everyone's follows from the known lists alone."""

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.linear_model import LogisticRegression

from cem_spark.arrays import Array

MOST_JUDGED, AT_ONCE = 5000, 200  # followers


def f1_of_lists_alone(follows: csr_matrix, known: Array, others: Array) -> float:
    """`follows` has a row for each follower. Only those of the `known` users are learned from."""
    lists = follows[known]
    sources = np.union1d(lists.indices, known)
    holds, owner = lists[:, sources], np.searchsorted(sources, known)
    rarity = 1 / np.log(np.diff(lists.indptr) + 2) ** 2

    def features(dst: Array) -> Array:
        """For each of these followers with each source. A user's own list is left out."""
        holds_dst, back = lists[:, dst].T.toarray(), np.zeros((len(dst), len(sources)))
        back[:, owner] = 2 * holds_dst - 1
        alike = holds_dst * rarity
        columns = [
            np.log1p((dst[:, None] != known) @ holds),
            np.log1p(holds_dst @ holds),
            np.log((alike / (alike.sum(axis=1, keepdims=True) + 1e-9)) @ holds + 0.003),
            np.log1p(holds_dst.sum(axis=1, keepdims=True)) + 0 * back,
            back > 0,
            back < 0,
        ]
        return np.column_stack([np.ravel(column) for column in columns])

    def scored(dst: Array) -> tuple[Array, Array]:
        q = model.predict_proba(features(dst))[:, 1] * np.ravel(dst[:, None] != sources)
        return q, follows[dst][:, sources].toarray().ravel() > 0

    model = LogisticRegression(max_iter=1000).fit(features(known), holds.toarray().ravel() > 0)
    (q, true), cut = scored(known), 0.25
    for _ in range(10):
        cut = max(true[q > cut].sum() / ((q > cut).sum() + lists.nnz), 0.02)
    judged, right, taken = np.random.default_rng(0).permutation(others)[:MOST_JUDGED], 0, 0
    for low in range(0, len(judged), AT_ONCE):
        q, true = scored(judged[low : low + AT_ONCE])
        right, taken = right + true[q > cut].sum(), taken + (q > cut).sum()
    return float(2 * right / (taken + follows[judged].nnz))
