"""Whom a repost came through, where the trace does not say: a conditional logit over its sources.

Each predecessor has a weight, and is the parent in proportion to it. A reposter's weight fades with
a power of the delay. That power is written as a sum of exponentials, each of which a sweep can
carry along, so an episode takes linear time.
"""

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from cem_spark.arrays import Array, latest
from cem_spark.compiling import kernel

LIFETIMES = 60.0 * 4.0 ** np.arange(10)  # of the exponentials: from a minute to half a year
BURST_SECONDS = 900
HARD_TO_TELL_SECONDS = 60  # after the post, at which a reposter has half their weight


class Rows(NamedTuple):
    """Whole episodes. In each the author comes first, and a parent before its children."""

    before: Array  # how many rows precede it in time; rows with the same number tie
    seconds: Array  # since the post
    followers: Array  # -1 if unknown
    credited: Array  # False for a repost that only repeats one of its coordinated group
    recorded: Array  # the position of its recorded parent, or -1

    @property
    def author(self) -> Array:
        return latest(self.before == 0)


@dataclass(frozen=True)
class ParentModel:
    """The logit's coefficients. The defaults were learned on a sample of two Weibo traces.

    `python -m benchmarks.conclusions logit` learns them again, on a sample of its own.
    """

    author: float = 11.22
    author_by_predecessors: float = 0.41
    followers: float = 0.53
    unknown_followers: float = 5.52
    burst: float = 0.4
    fading: float = -0.04  # the power of the delay; on those traces it hardly matters

    @property
    def by_lifetime(self) -> Array:
        return (LIFETIMES / LIFETIMES[0]) ** -self.fading

    def weights(self, rows: Rows, burst: Array) -> tuple[Array, Array]:
        """By row: its weight as a source, before fading; and its author's weight for it."""
        audience = self.followers * np.log1p(np.maximum(rows.followers, 0))
        audience = np.where(rows.followers < 0, self.unknown_followers, audience)
        # Just after the post, nothing tells a reposter's audience from the author's own.
        age = np.maximum(rows.seconds, 0) + 1
        as_source = np.exp(audience + self.burst * burst) * age / (age + HARD_TO_TELL_SECONDS)
        as_source *= rows.credited & (rows.before > 0)
        crowd = self.author_by_predecessors * np.log(np.maximum(rows.before, 1))
        return as_source, np.exp(self.author + crowd)


def bursts(rows: Rows) -> Array:
    """The log ratio of the episode's reposts just after each row to those just before it.

    It counts only as far as the post was old enough to have had a pace before.
    """
    after, before = _neighbours(rows.before, rows.seconds, rows.credited)
    return np.log((after + 2) / (before + 2)) * np.clip(rows.seconds / BURST_SECONDS, 0, 1)


def expected_below(model: ParentModel, rows: Rows, named: Array, p_named: Array) -> Array:
    """The reposts below each reposter, as a mean over all trees.

    A row came from the row that is `named` with the chance `p_named`, and else as the model says.
    """
    as_source, of_author = model.weights(rows, bursts(rows))
    fading = _fading(rows)
    total = of_author + _summed(rows.before, as_source, fading) @ model.by_lifetime
    return _sweep(
        before=rows.before,
        credited=rows.credited,
        as_source=as_source,
        per_weight=(1 - p_named) / total,
        named=named,
        p_named=p_named,
        fading=fading,
        by_lifetime=model.by_lifetime,
    )


def recorded_below(rows: Rows) -> Array:
    """The reposts below each row by recorded parents alone."""
    return _below(rows.recorded, rows.credited)


def chance_of(model: ParentModel, rows: Rows, parent: Array) -> Array:
    """By row, the chance that it came from the row at `parent`."""
    return _chance_of(model, rows, parent, bursts(rows), _fading(rows))


def learn(rows: Rows, prior: ParentModel, strength: float = 1.0) -> ParentModel:
    """The likeliest model of the recorded parents. What they do not show stays near `prior`."""
    from scipy.optimize import minimize  # slow to import, and no worker needs it

    parent = rows.recorded
    is_source = (rows.before[parent] < rows.before) & rows.credited[parent]
    usable = (parent >= 0) & (is_source | (parent == rows.author))
    burst, fading, start = bursts(rows), _fading(rows), np.array(astuple(prior))

    def loss(values: Array) -> float:
        chance = _chance_of(ParentModel(*values), rows, parent, burst, fading)[usable]
        misfit = -np.log(np.maximum(chance, 1e-300)).sum()
        return float(misfit + strength * ((values - start) ** 2).sum()) / max(len(chance), 1)

    found = minimize(loss, start, method="L-BFGS-B", bounds=[(v - 10, v + 10) for v in start])
    return ParentModel(*np.round(found.x, 2).tolist())


def _chance_of(model: ParentModel, rows: Rows, parent: Array, burst: Array, fading: Array) -> Array:
    as_source, of_author = model.weights(rows, burst)
    total = of_author + _summed(rows.before, as_source, fading) @ model.by_lifetime
    chosen = of_author.copy()
    relayed = np.flatnonzero((parent >= 0) & (rows.before[parent] > 0))
    delay = np.maximum(rows.seconds[relayed] - rows.seconds[parent[relayed]], 0)
    faded = np.exp(-delay[:, None] / LIFETIMES) @ model.by_lifetime
    chosen[relayed] = as_source[parent[relayed]] * faded
    return np.asarray(chosen / total)


def _fading(rows: Rows) -> Array:
    """(rows, lifetimes): what is left of each exponential since the row before."""
    gap = np.maximum(np.diff(rows.seconds, prepend=0), 0)
    return np.exp(-gap[:, None] / LIFETIMES)


@kernel
def _summed(before: Array, as_source: Array, fading: Array) -> Array:
    """(rows, lifetimes): the faded weights of the reposters who precede each row."""
    sums, tied = np.zeros(fading.shape), 0.0
    for row in range(len(before)):
        if before[row] <= 1:  # only the author precedes it
            tied = as_source[row] + (tied if before[row] == 1 else 0.0)
        elif before[row] == before[row - 1]:
            for k in range(fading.shape[1]):
                sums[row, k] = sums[row - 1, k]
            tied += as_source[row]
        else:
            for k in range(fading.shape[1]):
                sums[row, k] = (sums[row - 1, k] + tied) * fading[row, k]
            tied = as_source[row]
    return sums


@kernel
def _sweep(
    before: Array,
    credited: Array,
    as_source: Array,
    per_weight: Array,
    named: Array,
    p_named: Array,
    fading: Array,
    by_lifetime: Array,
) -> Array:
    """From the last repost to the first: below[i] += p(i is j's parent) * (1 + below[j])."""
    below, later, tied = np.zeros(len(before)), np.zeros(len(by_lifetime)), 0.0
    for row in range(len(before) - 1, -1, -1):
        if before[row] == 0:
            later[:], tied = 0.0, 0.0
            continue
        for k in range(len(later)):
            below[row] += as_source[row] * by_lifetime[k] * later[k]
        subtree = credited[row] + below[row]
        if named[row] >= 0:
            below[named[row]] += p_named[row] * subtree
        tied += per_weight[row] * subtree
        if before[row - 1] != before[row]:
            for k in range(len(later)):
                later[k] = (later[k] + tied) * fading[row, k]
            tied = 0.0
    return below


@kernel
def _below(parent: Array, credited: Array) -> Array:
    below = np.zeros(len(parent))
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            below[parent[row]] += credited[row] + below[row]
    return below


@kernel
def _neighbours(before: Array, seconds: Array, credited: Array) -> tuple[Array, Array]:
    """The credited reposts within BURST_SECONDS after each row, and within as many before."""
    after, earlier = np.zeros(len(before)), np.zeros(len(before))
    counted = np.zeros(len(before) + 1)
    for row in range(len(before)):
        counted[row + 1] = counted[row] + credited[row]
    low = first_tied = past_tied = high = 0
    for row in range(len(before)):
        if before[row] == 0:
            low = first_tied = past_tied = high = row + 1
            continue
        while seconds[low] < seconds[row] - BURST_SECONDS:
            low += 1
        while before[first_tied] != before[row]:
            first_tied += 1
        while past_tied < len(before) and (past_tied <= row or before[past_tied] == before[row]):
            past_tied += 1
        high = max(high, past_tied)
        while high < len(before) and before[high] and seconds[high] <= seconds[row] + BURST_SECONDS:
            high += 1
        after[row] = counted[high] - counted[past_tied]
        earlier[row] = counted[first_tied] - counted[low]
    return after, earlier
