"""What makes the fit quick without changing it, each beside the assumption that it rests on.

All assume that **a pair's cost depends only on its M and its sigma**, as the paper's W does. A
model with any other term, such as a prior for each source, must set `ENABLED` to False.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, Lists, numbers
from cem_spark.compiling import kernel
from cem_spark.methods.cem.model import AnyCosts, Costs
from cem_spark.shards.candidates import ALL_PREDECESSORS, CandidateFilter, Narrowing, Reposts
from cem_spark.shards.shard import Shard
from cem_spark.trace.tie_break import Rank

ENABLED = True
USERS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Shortcuts:
    """Each step that has a shortcut, beside the plain way. It travels with the kernels."""

    on: bool

    @staticmethod
    def in_force(rank: Rank, users: int) -> "Shortcuts":
        return Shortcuts(ENABLED and _follows_the_numbers(rank, users))

    @property
    def candidates(self) -> CandidateFilter:
        """Which of a repost's predecessors reach its shard."""
        return NOT_DOMINATED if self.on else ALL_PREDECESSORS

    def sources(self, shard: Shard, scratch: Array) -> Lists:
        """Those of each repost's candidates that become pairs."""
        if self.on:
            return best_of_lone_sources(shard.member, shard.reposts, shard.bounds, scratch)
        return shard.candidates()

    def columns(self, covered: Lists, is_best: Array, rank: Array) -> tuple[Array, Array]:
        """The pairs that the LP gets, and by pair a number that orders them for its ties.

        `is_best` marks the best of each set of duplicates. The shortcut drops the others. It
        assumes that they cost the same, and that W rises with sigma (alpha > beta), so that sharing
        sigma among them gains nothing. The plain way only lets them lose every tie.
        """
        if self.on:
            return np.flatnonzero(is_best), rank
        return np.flatnonzero(np.diff(covered.bounds)), np.argsort(np.lexsort((rank, ~is_best)))

    def can_finish_whole_covers(self, costs: AnyCosts) -> bool:
        return self.on and can_skip_whole_covers(costs)


def _follows_the_numbers(rank: Rank, users: int) -> bool:
    """Whether an author outranks every other source, and of those a lower number a higher one.

    Sources are dropped on that assumption before they are ranked.
    """
    (best_other,) = rank(np.zeros(1, np.int64), np.zeros(1, np.int64))
    for first in range(0, users, USERS_AT_ONCE):
        src = np.arange(first, min(first + USERS_AT_ONCE + 1, users))
        others, authors = rank(src, np.zeros_like(src)), rank(src, np.ones_like(src))
        if (np.diff(others) <= 0).any() or (authors >= best_other).any():
            return False
    return True


def not_dominated(episodes: pa.Table) -> Narrowing:
    """Spare the shards what the LP would never choose, so that a viral post costs linear time.

    Assumes that pairs with M = 1 cost the same, so that the tie-break decides among them.
    - All sources of a user's only repost have M = 1. Assumes that the author wins that tie.
    - A user who appears once has M = 1 with everyone. So a repost needs only the best of those
      before it, and an episode of n needs about log(n) of them.
    """
    is_author, user = numbers(episodes["before"]) == 0, numbers(episodes["user"])
    one_time = np.flatnonzero((numbers(episodes["activity"]) == 1) & ~is_author)
    # Any score of a later episode is higher, so the running maximum starts afresh in each.
    score = np.cumsum(is_author)[one_time] * 2**31 - user[one_time]
    may_be_source = np.ones(len(episodes), bool)
    may_be_source[one_time] = score == np.maximum.accumulate(score)
    return Narrowing(may_be_source, needs_only_author=numbers(episodes["reposts"]) == 1)


NOT_DOMINATED = CandidateFilter(narrow=not_dominated)


@kernel
def best_of_lone_sources(member: Array, reposts: Reposts, followers: Array, met: Array) -> Lists:
    """Each repost's candidates, the author first. Of those met in no other repost, only the best.

    Assumes that those cost the same, having M = 1. `met` is scratch space by user, and 0 before
    and after.
    """
    bounds = np.zeros(len(reposts.low) + 1, np.int64)
    sources = np.empty(len(reposts.low) + (reposts.high - reposts.low).sum(), np.int32)
    filled = 0
    for f in range(len(followers) - 1):
        first, last = followers[f], followers[f + 1]
        for r in range(first, last):
            met[member[reposts.author[r]]] += 2  # authors rank by more than their number
            for user in member[reposts.low[r] : reposts.high[r]]:
                met[np.uint32(user)] += 1
        for r in range(first, last):
            sources[filled] = member[reposts.author[r]]
            filled, best = filled + 1, len(met)
            for user in member[reposts.low[r] : reposts.high[r]]:
                if met[np.uint32(user)] == 1:
                    met[np.uint32(user)], best = 0, min(best, user)
                else:
                    sources[filled], filled = user, filled + 1
            if best < len(met):
                sources[filled] = best
                filled += 1
            bounds[r + 1] = filled
        for user in sources[bounds[first] : filled]:
            met[np.uint32(user)] = 0
    return Lists(bounds, sources[:filled])


def cost_by_m(costs: AnyCosts, m: Array, used: Array, sigma: Array) -> Array:
    """Each pair's cost, in `costs.unit`. `used` lists the pairs with sigma > 0.

    Assumes that the others, which are nearly all, can look their cost up by M.
    """
    cost = (costs.cost(np.arange(int(m.max()) + 1), 0.0) / costs.unit)[m]
    cost[used] = costs.cost(m[used], sigma) / costs.unit
    return cost


def can_skip_whole_covers(costs: AnyCosts) -> bool:
    """Whether a follower whose first LP gave every pair a sigma of 0 or 1 need not be solved again.

    That is a cover by the fewest pairs. It stays optimal while no pair with sigma = 1 costs more
    than any with sigma = 0, which assumes that M and sigma are all that their costs differ by.
    """
    if not isinstance(costs, Costs):
        return False
    parameters = costs.parameters
    used, unused = parameters.w(np.arange(1, 1000), 1.0), parameters.w(1, 0.0)
    # With alpha > beta, W keeps its sign from there on as M grows.
    signs_hold = parameters.alpha > parameters.beta and unused <= 0 <= used[-1]
    return bool(signs_hold and unused <= used.min())
