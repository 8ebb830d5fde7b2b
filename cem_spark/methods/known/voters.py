"""The known users vote for the members of their lists, each by their likeness to the follower."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from cem_spark.arrays import Array, flat, nested, numbers, owners, positions
from cem_spark.methods.known.features import Lists
from cem_spark.methods.known.meetings import largest, meetings_of, unit_rows
from cem_spark.shards.shard import Shard

MOST_VOTES = 200_000  # follows in the lists that vote, which bounds the work for each follower
MOST_MEETINGS = 1000  # of one voter
MEETINGS = pa.schema(
    [("user", pa.int64()), ("met", pa.list_(pa.int32())), ("weight", pa.list_(pa.float64()))]
)
LIKENESSES = ("by_meetings", "by_list", "by_following")


def meetings_in(users: Array, whole: Shard) -> Iterator[pa.Table]:
    """The main meetings of those of the `users` whose rows are in this shard."""
    own = replace(whole, reposts=whole.reposts.take(np.isin(whole.reposts.follower, users)))
    followers = np.unique(own.reposts.follower)
    met = largest(meetings_of(own, followers).both, MOST_MEETINGS)
    columns = [followers, nested(met.indptr, met.indices), nested(met.indptr, met.data)]
    yield pa.table(columns, MEETINGS.names)


@dataclass(frozen=True)
class Voters:
    """A matrix has a row for each of `users`. It travels with the kernel, so it is bounded."""

    users: Array
    sources: Array  # all whom a list holds, ascending
    holds: csr_matrix  # a column for each of those
    meetings: csr_matrix  # at length 1, with a column for each user of the trace

    @staticmethod
    def of(lists: Lists, meetings: pa.Table, user_count: int) -> "Voters":
        """As many of the lists, in their order, as MOST_VOTES allows."""
        lengths = np.bincount(lists.owner, minlength=len(lists.users))
        count = max(int((np.cumsum(lengths) <= MOST_VOTES).sum()), 1)
        users, voting = lists.users[:count], lists.owner < count
        sources, column = np.unique(lists.src[voting], return_inverse=True)
        ends, shape = (lists.owner[voting], column), (count, len(sources))
        bounds, met = flat(meetings["met"])
        voter = positions(meetings["user"], pa.array(users, pa.int64()))[owners(bounds)]
        weight, kept = numbers(flat(meetings["weight"])[1]), voter >= 0
        matrix = csr_matrix((weight[kept], (voter[kept], numbers(met)[kept])), (count, user_count))
        return Voters(
            users, sources, csr_matrix((np.ones(len(column)), ends), shape), unit_rows(matrix)
        )


class Ballot:
    """The voters in the forms that one shard's votes are counted with."""

    def __init__(self, voters: Voters) -> None:
        self.voters, (count, user_count) = voters, voters.meetings.shape
        holds = voters.holds
        lists = csr_matrix(
            (holds.data, voters.sources[holds.indices], holds.indptr), (count, user_count)
        )
        self.holders = lists.T.tocsr()  # by user, the voters who follow them
        self._lists, self._meetings = unit_rows(lists).T.tocsr(), voters.meetings.T.tocsr()
        self._rarity = 1 / np.log(np.diff(holds.indptr) + 2) ** 2  # a short list says more

    def votes(self, followers: Array, meetings: csr_matrix) -> dict[str, Array]:
        """By follower and source, the share of each likeness that votes for it, and two counts.

        A follower's own list has no vote.
        """
        met, holds_dst = unit_rows(meetings), self.holders[followers].toarray()
        is_other = followers[:, None] != self.voters.users
        likenesses = (
            (met @ self._meetings).toarray() ** 2,
            (met @ self._lists).toarray() ** 2,
            holds_dst * self._rarity,
        )
        weights = {"lists": is_other * 1.0, "lists_with_dst": holds_dst}
        for name, likeness in zip(LIKENESSES, likenesses, strict=True):
            own = np.ascontiguousarray(likeness * is_other)  # so each row is summed alike
            weights[name] = own / (own.sum(axis=1, keepdims=True) + 1e-9)
        return {name: np.asarray(weight @ self.voters.holds) for name, weight in weights.items()}
