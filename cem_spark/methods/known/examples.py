"""The known users' candidate pairs with their answers, gathered on the driver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cem_spark.arrays import (
    Array,
    flat,
    nested,
    numbers,
    offsets_of,
    owners,
    positions,
    run_bounds,
    with_columns,
)
from cem_spark.errors import InputError
from cem_spark.methods.known.features import RECORDED, Features, Lists, features, from_counts
from cem_spark.methods.known.suggestions import Suggested, Suggester
from cem_spark.methods.timed.learning import FittedModel
from cem_spark.methods.timed.scoring import Scored, score_pairs
from cem_spark.methods.timed.votes import with_record
from cem_spark.shards.links import Links, find_links, recorded_pairs
from cem_spark.shards.shard import Shard
from cem_spark.spark import unions

FEWEST_ANSWERS = 20  # of each kind, to learn from
ONLY_THE_BEST = 2.0  # a floor that no q reaches, so that a pair is listed only for its rank
_COUNTS = ("reposts", "active", "listed")
_ANSWERS = [
    ("user", pa.int64()),
    ("follows", pa.list_(pa.bool_())),
    ("features", pa.list_(pa.float64())),  # pair by pair
    ("names", pa.list_(pa.string())),  # of the features
]
# One row for each known user who reposts. Links number that user's own reposts and pairs.
CANDIDATES = pa.schema(
    [
        *_ANSWERS,
        *((name, pa.int64()) for name in _COUNTS),
        ("link_repost", pa.list_(pa.int64())),
        ("link_pair", pa.list_(pa.int64())),
    ]
)
EXAMPLES = unions.tagged_union(candidates=CANDIDATES, suggested=pa.schema(_ANSWERS))


@dataclass(frozen=True)
class Candidates:
    """How the timed model picks the pairs that the pair model scores."""

    fitted: FittedModel
    latest: int
    per_repost: int  # a follower's best pairs, besides each repost's author and best candidates
    has_record: bool

    def of(self, whole: Shard, followers: Array) -> tuple[Shard, Scored]:
        """The shard of its reposts alone, and the pairs of the users marked in `followers`."""
        reposts = whole.reposts.take(whole.reposts.before > 0)
        low = np.maximum(reposts.low, reposts.high - self.latest)
        capped = replace(whole, reposts=reposts._replace(low=low))
        capped = capped.with_recorded_parents_only()
        terms = self.fitted.terms(capped)
        pairs = score_pairs(capped, terms, ONLY_THE_BEST, self.per_repost, followers)
        return replace(whole, reposts=reposts), with_record(capped, pairs)

    def features(self, whole: Shard, shard: Shard, pairs: Scored, lists: Lists) -> Features:
        yield from features(whole, shard, pairs, lists)
        if self.fitted.audiences is not None:
            yield from from_counts(shard, pairs, self.fitted.audiences)
        if self.has_record:
            yield RECORDED, recorded_pairs(shard, pairs.links, len(pairs.q))


def examples_of(
    candidates: Candidates, suggester: Suggester, lists: Lists, whole: Shard
) -> Iterator[pa.Table]:
    src, dst = lists.src, lists.users[lists.owner]
    shard, pairs = candidates.of(whole, np.isin(np.arange(whole.user_count), lists.users))
    if not len(pairs.src):
        return

    def answered(own: Scored | Suggested, features: dict[str, Array]) -> pa.Table:
        bounds, matrix = run_bounds(own.dst), np.column_stack(list(features.values()))
        follows = np.isin(shard.pair_keys(own.src, own.dst), shard.pair_keys(src, dst))
        columns = [
            own.dst[bounds[:-1]],
            nested(bounds, follows),
            nested(bounds * len(features), matrix.ravel()),
            [list(features)] * (len(bounds) - 1),
        ]
        return pa.table(columns, schema=pa.schema(_ANSWERS))

    active = np.unique(find_links(shard, src, dst).edge)
    counts = {
        "reposts": whole.totals["reposts"],
        "active": np.bincount(dst[active], minlength=whole.user_count),
        "listed": np.bincount(dst, minlength=whole.user_count),
    }
    bounds, links = run_bounds(pairs.dst), pairs.links
    follower, link_bounds = pairs.dst[bounds[:-1]], run_bounds(pairs.dst[links.edge])
    first_repost = np.searchsorted(shard.reposts.follower, pairs.dst[links.edge])
    more = {
        **{name: values[follower] for name, values in counts.items()},
        "link_repost": nested(link_bounds, links.repost - first_repost),
        "link_pair": nested(link_bounds, links.edge - bounds[owners(link_bounds)]),
    }
    table = answered(pairs, dict(candidates.features(whole, shard, pairs, lists)))
    yield from unions.tagged_rows(EXAMPLES, candidates=with_columns(table, more))
    for part in suggester.suggest(whole, pairs):
        yield from unions.tagged_rows(EXAMPLES, suggested=answered(part, part.features))


@dataclass(frozen=True)
class Answers:
    """By pair."""

    features: dict[str, Array]
    follows: Array
    follower: Array  # ascending places among the users of the examples

    @staticmethod
    def of(table: pa.Table, users: Array) -> "Answers":
        place = positions(table["user"], pa.array(users))
        table, names = table.take(np.argsort(place)), table["names"][:1].to_pylist() or [["none"]]
        bounds, follows = flat(table["follows"])
        columns = numbers(flat(table["features"])[1]).reshape(-1, len(names[0])).T
        features = dict(zip(names[0], columns, strict=True))
        return Answers(features, numbers(follows), np.sort(place)[owners(bounds)])


@dataclass(frozen=True)
class Examples:
    users: Array  # the known users who repost
    candidates: Answers
    suggested: Answers
    listed: Array  # by user: their true edges
    active: Array  # those that are active pairs, candidates or not
    reposts: int
    links: Links  # from those to the candidates

    @staticmethod
    def of(rows: pa.Table, order: list[int]) -> "Examples":
        """The examples with the users in this `order`, so that no partitioning changes the fit."""
        table = unions.table_with_tag(rows, "candidates")
        table = table.take(np.argsort(positions(table["user"], pa.array(order, pa.int64()))))
        users, counts = numbers(table["user"]), {name: numbers(table[name]) for name in _COUNTS}
        candidates = Answers.of(table, users)
        _require_both_answers(candidates)
        link_bounds, pair = flat(table["link_pair"])
        user, first = owners(link_bounds), offsets_of(counts["reposts"])
        repost = numbers(flat(table["link_repost"])[1]) + first[user]
        edge = numbers(pair) + run_bounds(candidates.follower)[user]
        return Examples(
            users=users,
            candidates=candidates,
            suggested=Answers.of(unions.table_with_tag(rows, "suggested"), users),
            listed=counts["listed"],
            active=counts["active"],
            reposts=int(first[-1]),
            links=Links(repost, edge, place=np.zeros_like(edge)),
        )


def _require_both_answers(candidates: Answers) -> None:
    follows, has_record = candidates.follows, RECORDED in candidates.features
    if min(follows.sum(), (~follows).sum()) < FEWEST_ANSWERS:
        raise InputError(
            f"{follows.sum():,} of the known users' {len(follows):,} candidate pairs are known "
            f"edges, and learning needs {FEWEST_ANSWERS} that are and {FEWEST_ANSWERS} that "
            "are not. Check that dst follows src in --known, or fetch more lists."
            + (" If nearly all parents are recorded, pass --no-recorded." if has_record else "")
        )
