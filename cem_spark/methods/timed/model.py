"""The timed model's parameters, the few sums that they come from, and their update."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from cem_spark.arrays import Array, sum_by
from cem_spark.methods.timed.beliefs import BIN_EDGES, BINS, UNIT, Sums, Terms, delay_bins
from cem_spark.shards.shard import Shard
from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.users import APPEAL_UNIT

REACH_POWER = 1.25
# Delays cannot tell the outside from an author's late followers, so left free it takes them all.
MAX_OUTSIDE = 0.1
# Without repeated reposts the data cannot tell many idle edges from few busy ones.
FEWEST_USED = 0.05
NEVER_OUTSIDE = 1e-150  # for a recorded repost; the messages divide by it
EXPOSURE_STEPS = 8  # bins to the octave
BIN_SECONDS = np.diff(BIN_EDGES) / 1e9


def fame_of(reach: Any) -> Any:
    return (reach / APPEAL_UNIT) ** REACH_POWER


def regularity_of(reposts: Any) -> Any:
    """The following that reposting alone earns: a quarter of the reposts, less for the rare."""
    return reposts / 4 * reposts / (reposts + 8)


@dataclass
class Totals:
    """Integer sums over the trace's users and reposts, so no partitioning can change them."""

    fame: Array  # by bin of exposure
    regularity: Array  # likewise
    ages: Array  # reposts by bin of the time since the post
    reposts: int
    reposters: int

    @staticmethod
    def of(trace: Prepared) -> "Totals":
        step = F.floor(F.log2(F.col("exposure") / APPEAL_UNIT) * EXPOSURE_STEPS + 0.5)
        terms = fame_of(F.col("reach")), regularity_of(F.col("reposts"))
        by_step = trace.users.groupBy(step).agg(*(F.sum(F.floor(term * 1024)) for term in terms))
        # As `delay_bins`: one less than the binary digits of the seconds plus one.
        seconds = "greatest(t div 1000 - posted div 1000, 0) div 1000000"
        age = F.expr(f"least(length(bin({seconds} + 1)) - 1, {BINS - 1})")
        by_age = trace.rows("t", "before").where("before > 0").groupBy(age).count()
        found = frames.collect_each(by_step=by_step, by_age=by_age)
        steps, fame, regularity = np.array(found["by_step"]).T
        ages, reposts = np.array(found["by_age"]).T
        return Totals(
            fame=sum_by(steps, fame, 48 * EXPOSURE_STEPS),
            regularity=sum_by(steps, regularity, 48 * EXPOSURE_STEPS),
            ages=sum_by(ages, reposts, BINS),
            reposts=trace.counts.reposts,
            reposters=trace.counts.reposters,
        )

    def popularity(self, fame: Any, regularity: Any) -> Any:
        """Fame is scaled to sum to the number of reposts."""
        return fame * float(self.reposts * 1024 / self.fame.sum()) + regularity

    def activity(self, reposts: Array) -> Array:
        """A busy follower both follows more users and reposts more of each, in equal parts."""
        return np.sqrt(reposts * (self.reposters / self.reposts))


def popularity_of(trace_totals: Totals, shard: Shard) -> Array:
    reach, reposts = shard.totals["reach"], shard.totals["reposts"]
    return np.asarray(trace_totals.popularity(fame_of(reach), regularity_of(reposts)))


@dataclass
class Model:
    density: float  # j follows i with prior probability density * popularity_i * activity_j
    rate: float  # and then reposts rate * activity_j * appeal of what i shows
    outside: float  # the share of reposts that come from outside the graph
    delays: list[float]  # by bin, along an edge
    outside_ages: list[float]  # by bin, from the post to a repost from outside
    direct: float = 0.0  # the share of reposts along edges that came from the author

    def terms(self, trace_totals: Totals, shard: Shard) -> Terms:
        count, exposure = shard.totals["reposts"], shard.totals["exposure"]
        reposts = shard.reposts
        age = delay_bins(reposts.t - shard.member_t[reposts.author])
        # From outside, users turn up in proportion to their activity and the episode's size.
        arrivals = reposts.size * count[reposts.follower] / trace_totals.reposts
        outside = self.outside * arrivals * (np.array(self.outside_ages) / BIN_SECONDS)[age]
        return Terms(
            prior=self.density * popularity_of(trace_totals, shard),
            exposure=self.rate * exposure / APPEAL_UNIT,
            activity=trace_totals.activity(count),
            delay=self.rate * np.array(self.delays) / BIN_SECONDS,
            age=age,
            outside=np.where(reposts.parent < 0, outside, NEVER_OUTSIDE),
        )


def _shares(counts: Array) -> list[float]:
    return list(((counts + 0.1) / (counts + 0.1).sum()).tolist())


def start(trace_totals: Totals) -> Model:
    """The model in which half the reposts come along edges, each edge carrying a few."""
    popularity, exposure = _sources(trace_totals)
    rate = 0.1 * float(popularity.sum() / (popularity * exposure).sum())
    density = 0.5 * trace_totals.reposts / (0.1 * float(popularity.sum()) * trace_totals.reposters)
    return Model(density, rate, MAX_OUTSIDE, _shares(trace_totals.ages), _shares(trace_totals.ages))


def _sources(trace_totals: Totals) -> tuple[Array, Array]:
    popularity = trace_totals.popularity(trace_totals.fame / 1024, trace_totals.regularity / 1024)
    steps = np.flatnonzero(popularity)
    return popularity[steps], 2.0 ** (steps / EXPOSURE_STEPS)


def updated(trace_totals: Totals, sums: Sums, followers: Counter[int]) -> Model:
    """The model that expects as many reposts along edges, and as many edges in use, as were found.

    `followers` counts the followers in `sums` by their number of reposts.
    """
    from scipy.optimize import brentq  # slow to import, and no worker needs it

    carried, used = max(sums.delays.sum() / UNIT, 1e-3), max(sums.used[0] / UNIT, 1e-3)
    popularity, exposure = _sources(trace_totals)
    reposts, number = np.array(sorted(followers.items())).T
    activity = trace_totals.activity(reposts)
    edges = np.outer(popularity, number * activity)  # at a density of 1
    chances = np.outer(exposure, activity)

    def in_use(log_rate: float) -> float:
        return float((edges * -np.expm1(-np.exp(log_rate) * chances)).sum())

    def shortfall(log_rate: float) -> float:
        """Rises with the rate, and is 0 where both the repeats and the use of edges suffice."""
        repeats = np.exp(log_rate) * (edges * chances).sum() / in_use(log_rate)
        return float(min(repeats - carried / used, in_use(log_rate) / edges.sum() - FEWEST_USED))

    log_rate = brentq(shortfall, -40, 20, xtol=1e-9)
    outside = sums.outside_ages.sum() / UNIT / int((reposts * number).sum())
    return Model(
        used / in_use(log_rate),
        float(np.exp(log_rate)),
        float(np.clip(outside, 1e-4, MAX_OUTSIDE)),
        _shares(sums.delays / UNIT),
        _shares(sums.outside_ages / UNIT),
        max(float(sums.direct[0] / UNIT / carried), 0.0),
    )
