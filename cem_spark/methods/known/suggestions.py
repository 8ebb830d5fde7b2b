"""Pairs that the lists suggest, of which the trace shows little or nothing, and their features."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, numbers, offsets_of, owners, run_bounds
from cem_spark.methods.known.features import TOTALS, of_totals, reverse_counts
from cem_spark.methods.known.meetings import FIRST_REPOSTERS, NEAREST, largest, meetings_of
from cem_spark.methods.known.voters import LIKENESSES, Ballot, Voters
from cem_spark.methods.timed.scoring import Scored
from cem_spark.shards.links import find_links
from cem_spark.shards.shard import Shard

# Each of three ways suggests up to this many sources for a follower: four times a mean list, as
# far as these allow for one follower, for all whom the model learns from, and for all followers.
PER_LISTED, MOST, MOST_LEARNED, MOST_IN_ALL, FEWEST = 4, 1000, 600_000, 500_000_000, 10
WAYS = 3
PAIRS_AT_ONCE, VOTES_AT_ONCE = 2_000_000, 200_000
SECONDS_PER_FOLLOWER, SECONDS_PER_REPOST = 1e-3, 15e-6  # on one core of docs/performance.md
SMALL_SHARE = 0.003  # added before a logarithm


def most_for_each(reposters: int) -> int:
    """How many sources one way may suggest for a follower, whatever the lists."""
    return max(min(MOST, MOST_IN_ALL // (WAYS * reposters)), FEWEST)


def cost_of_suggestions(reposters: int, reposts: int) -> tuple[int, float]:
    """The most pairs that any lists can suggest, and the seconds for 200 lists of 100 follows."""
    most = reposters * WAYS * most_for_each(reposters)
    return most, SECONDS_PER_FOLLOWER * reposters + SECONDS_PER_REPOST * reposts


class Suggested(NamedTuple):
    """By ascending dst, and then src."""

    src: Array
    dst: Array
    features: dict[str, Array]


@dataclass(frozen=True)
class Suggester:
    voters: Voters
    totals: pa.Table  # user and TOTALS, of the voters and of their followees
    count: int  # of the sources that one way suggests

    @staticmethod
    def of(voters: Voters, totals: pa.Table, learners: int, reposters: int) -> "Suggester":
        wanted = max(PER_LISTED * voters.holds.nnz // len(voters.users), FEWEST)
        return Suggester(
            voters, totals, min(wanted, MOST_LEARNED // learners, most_for_each(reposters))
        )

    def suggest(self, whole: Shard, scored: Scored) -> Iterator[Suggested]:
        """Further pairs for the followers of the `scored` ones, a part at a time."""
        ballot, totals = Ballot(self.voters), {name: whole.totals[name].copy() for name in TOTALS}
        for name, by_user in totals.items():  # a shard knows only the users of its episodes
            by_user[numbers(self.totals["user"])] = numbers(self.totals[name])
        taken = np.sort(whole.pair_keys(scored.src, scored.dst))
        rows = whole.reposts.take(np.isin(whole.reposts.follower, scored.dst))
        for part in self._parts(replace(whole, reposts=rows, totals=totals)):
            yield self._of_part(part, ballot, taken)

    def _parts(self, whole: Shard) -> Iterator[Shard]:
        """Whole followers. A part costs an array of all users, so it is no smaller than that."""
        rows, bounds = whole.reposts, whole.bounds
        met = offsets_of(np.where(rows.before > 0, 2 * NEAREST, FIRST_REPOSTERS))[bounds[:-1]]
        pairs_before = met + WAYS * self.count * np.arange(len(met))
        cuts = bounds[run_bounds(pairs_before // max(PAIRS_AT_ONCE, whole.user_count))]
        for low, high in zip(cuts[:-1], cuts[1:], strict=True):
            yield replace(whole, reposts=rows.take(np.arange(low, high)))

    def _of_part(self, whole: Shard, ballot: Ballot, taken: Array) -> Suggested:
        followers = np.unique(whole.reposts.follower)
        meetings = meetings_of(whole, followers)
        later, holders = largest(meetings.later, self.count), ballot.holders[followers]
        holders, users = largest(holders, self.count), self.voters.users
        unvoted = np.sort(
            np.append(
                whole.pair_keys(later.indices, followers[owners(later.indptr)]),
                whole.pair_keys(users[holders.indices], followers[owners(holders.indptr)]),
            )
        )
        found, step = [], max(VOTES_AT_ONCE // (len(self.voters.sources) + len(users)), 8)
        for low in range(0, len(followers), step):
            own = followers[low : low + step]
            votes = ballot.votes(own, meetings.both[low : low + step])
            span = own[0] * whole.user_count, (own[-1] + 1) * whole.user_count
            keys = np.union1d(self._most_voted(whole, own, votes), _within(unvoted, *span))
            dst, src = np.divmod(np.setdiff1d(keys, _within(taken, *span), True), whole.user_count)
            found.append(self._with_votes(src[src != dst], dst[src != dst], own, votes))
        pairs = {name: np.concatenate([own[name] for own in found]) for name in found[0]}
        src, dst = pairs["src"], pairs["dst"]
        later_share = _at(meetings.later, np.searchsorted(followers, dst), src)
        return Suggested(src, dst, _features(whole, ballot, pairs, later_share))

    def _most_voted(self, whole: Shard, followers: Array, votes: dict[str, Array]) -> Array:
        share = sum(votes[name] for name in LIKENESSES) + votes["lists"] / len(self.voters.users)
        row, column = np.nonzero(among_largest(share, self.count))
        return whole.pair_keys(self.voters.sources[column], followers[row])

    def _with_votes(
        self, src: Array, dst: Array, followers: Array, votes: dict[str, Array]
    ) -> dict[str, Array]:
        sources = self.voters.sources
        row, column = np.searchsorted(followers, dst), np.searchsorted(sources, src) % len(sources)
        is_listed = sources[column] == src
        return {
            "src": src,
            "dst": dst,
            **{n: own[row, column] * is_listed for n, own in votes.items()},
        }


def among_largest(values: Array, count: int) -> Array:
    """Marks each row's `count` largest values, without a sort. The lower column wins a tie."""
    count = min(count, values.shape[1])
    least = np.partition(values, -count, axis=1)[:, -count, None]
    above, tied = values > least, values == least
    return above | tied & (np.cumsum(tied, axis=1) <= count - above.sum(axis=1, keepdims=True))


def _within(ascending: Array, low: int, high: int) -> Array:
    return ascending[np.searchsorted(ascending, low) : np.searchsorted(ascending, high)]


def _at(matrix: csr_matrix, row: Array, column: Array) -> Array:
    return np.asarray(matrix[row, column]).ravel() if len(row) else np.zeros(0)


def _features(
    whole: Shard, ballot: Ballot, pairs: dict[str, Array], later_share: Array
) -> dict[str, Array]:
    src, dst, voters = pairs["src"], pairs["dst"], ballot.voters.users
    voter = np.full(whole.user_count, -1)
    voter[voters] = np.arange(len(voters))
    follows_back = (voter[src] >= 0) & (_at(ballot.holders, dst, voter[src]) > 0)
    of_src, of_dst = pairs["lists"], np.diff(ballot.holders.indptr)[dst]

    shard = replace(whole, reposts=whole.reposts.take(whole.reposts.before > 0))
    links = find_links(shard, src, dst)
    m = np.bincount(links.edge, minlength=len(src))
    share = np.bincount(links.edge, 1 / shard.reposts.before[links.repost], len(src))
    after, returned = reverse_counts(whole, src, dst)
    return {
        **{f"votes_{name}": np.log(pairs[name] + SMALL_SHARE) for name in LIKENESSES},
        "known_followers_of_src": np.log1p(of_src),
        "known_followers_of_dst": np.log1p(of_dst),
        "known_common": np.log1p(pairs["lists_with_dst"]),
        "known_cosine": pairs["lists_with_dst"] / np.sqrt((of_src + 1) * (of_dst + 1)),
        "known_follows_back": follows_back,
        "known_not_back": (voter[src] >= 0) & ~follows_back,
        "active": m > 0,
        "m": np.log1p(m),
        "share_of_predecessors": np.log(share + SMALL_SHARE),
        "reverse_active": after > 0,
        "reverse_m": np.log1p(after),
        "reverse_direct": np.log1p(returned),
        "reverse_share": np.log(later_share + SMALL_SHARE),
        **dict(of_totals(whole, src, dst)),
    }
