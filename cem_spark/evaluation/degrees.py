"""Degrees, summed across the cluster into a record whose size hardly depends on the graph's."""

import heapq
from collections import Counter
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import RDD

from cem_spark.arrays import encode, numbers, stable_hash, sum_by
from cem_spark.spark import parts
from cem_spark.trace.episodes import Episodes

SHARES = pa.schema([("uid", pa.string()), ("out", pa.int64()), ("in", pa.int64())])
MOST_FOLLOWED = 10


@dataclass
class Degrees:
    """Out-degree counts a user's followers, in-degree their followees."""

    users_by_out: Counter[int]
    users_by_in: Counter[int]
    top: list[tuple[int, str]]  # (-followers, uid)

    def __add__(self, other: "Degrees") -> "Degrees":
        return Degrees(
            self.users_by_out + other.users_by_out,
            self.users_by_in + other.users_by_in,
            heapq.nsmallest(MOST_FOLLOWED, self.top + other.top),
        )


def user_degrees(edges: RDD[pa.Table], episodes: RDD[Episodes]) -> RDD[pa.Table]:
    """One row for each user of the graph or the trace."""
    count = edges.getNumPartitions()
    shares = edges.flatMap(_edge_shares).union(
        episodes.map(lambda part: _shares(part.users["uid"], 0, 0))
    )
    return parts.gather(
        parts.route(shares, count, partial(parts.by_hash, column="uid", count=count)), _summed
    )


def _shares(uid: pa.Array, out: object, into: object) -> pa.Table:
    columns = [np.zeros(len(uid), np.int64) + np.asarray(degree) for degree in (out, into)]
    return pa.table([uid, *columns], schema=SHARES)


def _edge_shares(edges: pa.Table) -> list[pa.Table]:
    (src, sources), (dst, followers) = encode(edges["src"]), encode(edges["dst"])
    return [_shares(sources, np.bincount(src), 0), _shares(followers, 0, np.bincount(dst))]


def _summed(tables: list[pa.Table]) -> pa.Table:
    shares = parts.stack(tables, SHARES)
    user, names = encode(shares["uid"])
    return _shares(names, *(sum_by(user, numbers(shares[c]), len(names)) for c in ("out", "in")))


def summarise(users: RDD[pa.Table]) -> Degrees:
    def one(table: pa.Table) -> Degrees:
        order = pc.sort_indices(table, [("out", "descending"), ("uid", "ascending")])
        top = table.take(order[:MOST_FOLLOWED]).to_pylist()
        by_out, by_in = (Counter(numbers(table[c]).tolist()) for c in ("out", "in"))
        return Degrees(by_out, by_in, [(-row["out"], row["uid"]) for row in top if row["out"]])

    return users.map(one).reduce(add)


def sample_sources(users: RDD[pa.Table], count: int) -> list[str]:
    """Users with followers, drawn by hash so that the sample is the same in every run."""

    def lowest(table: pa.Table) -> list[tuple[int, str]]:
        names = table["uid"].filter(pc.greater(table["out"], 0))
        key = stable_hash(names)
        order = np.argsort(key)[:count]
        return list(zip(key[order].tolist(), names.take(order).to_pylist(), strict=True))

    return [name for _, name in users.flatMap(lowest).takeOrdered(count)]  # type: ignore[call-arg]


def ccdf(users_by_degree: Counter[int]) -> list[dict[str, float]]:
    """For each degree above 0 that occurs, the share of users with at least that degree."""
    total = left = users_by_degree.total()
    points: list[dict[str, float]] = []
    for degree in sorted(users_by_degree):
        if degree:
            points.append({"degree": degree, "share": left / total})
        left -= users_by_degree[degree]
    return points
