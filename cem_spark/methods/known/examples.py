"""The known users' candidate pairs with their answers, gathered on the driver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, flat, nested, numbers, offsets_of, owners, positions, run_bounds
from cem_spark.errors import InputError
from cem_spark.methods.known.features import RECORDED, Features, Lists, features, from_counts
from cem_spark.methods.timed.learning import FittedModel
from cem_spark.methods.timed.scoring import Scored, score_pairs
from cem_spark.methods.timed.votes import with_record
from cem_spark.shards.links import Links, find_links, recorded_pairs
from cem_spark.shards.shard import Shard

FEWEST_ANSWERS = 20  # of each kind, to learn from
ONLY_THE_BEST = 2.0  # a floor that no q reaches, so that a pair is listed only for its rank
_COUNTS = ("reposts", "active")
# One row for each known user who reposts. Links number that user's own reposts and pairs.
EXAMPLES = pa.schema(
    [
        ("user", pa.int64()),
        *((name, pa.int64()) for name in _COUNTS),
        ("follows", pa.list_(pa.bool_())),
        ("features", pa.list_(pa.float64())),  # pair by pair
        ("link_repost", pa.list_(pa.int64())),
        ("link_pair", pa.list_(pa.int64())),
        ("names", pa.list_(pa.string())),  # of the features
    ]
)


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


def examples_of(candidates: Candidates, lists: Lists, whole: Shard) -> Iterator[pa.Table]:
    src, dst = lists.src, lists.users[lists.owner]
    shard, pairs = candidates.of(whole, np.isin(np.arange(whole.user_count), lists.users))
    if not len(pairs.src):
        return
    names, columns = zip(*candidates.features(whole, shard, pairs, lists), strict=True)
    follows = np.isin(shard.pair_keys(pairs.src, pairs.dst), shard.pair_keys(src, dst))

    active = np.unique(find_links(shard, src, dst).edge)
    counts = {
        "reposts": whole.totals["reposts"],
        "active": np.bincount(dst[active], minlength=whole.user_count),
    }

    bounds, matrix, links = run_bounds(pairs.dst), np.column_stack(columns), pairs.links
    follower, link_bounds = pairs.dst[bounds[:-1]], run_bounds(pairs.dst[links.edge])
    first_repost = np.searchsorted(shard.reposts.follower, pairs.dst[links.edge])
    lists_of = {
        "follows": (bounds, follows),
        "features": (bounds * len(names), matrix.ravel()),
        "link_repost": (link_bounds, links.repost - first_repost),
        "link_pair": (link_bounds, links.edge - bounds[owners(link_bounds)]),
    }
    yield pa.table(
        {
            "user": follower,
            **{name: values[follower] for name, values in counts.items()},
            **{name: nested(*parts) for name, parts in lists_of.items()},
            "names": [names] * len(follower),
        }
    )


@dataclass
class Examples:
    features: dict[str, Array]  # by pair
    follows: Array  # by pair
    follower: Array  # by pair, ascending
    active: Array  # by follower: true edges that are active pairs, candidates or not
    reposter: Array  # by repost: its follower
    links: Links

    @staticmethod
    def of(table: pa.Table, order: list[int]) -> "Examples":
        """The examples with the users in this `order`, so that no partitioning changes the fit."""
        table = table.take(np.argsort(positions(table["user"], pa.array(order, pa.int64()))))
        (bounds, follows), (link_bounds, pair) = flat(table["follows"]), flat(table["link_pair"])
        counts = {name: numbers(table[name]) for name in _COUNTS}
        follows = numbers(follows)
        if min(follows.sum(), (~follows).sum()) < FEWEST_ANSWERS:
            raise InputError(
                f"{follows.sum():,} of the known users' {len(follows):,} candidate pairs are known "
                f"edges, and learning needs {FEWEST_ANSWERS} that are and {FEWEST_ANSWERS} that "
                "are not. Check that dst follows src in --known, or fetch more lists."
                + (
                    " If nearly all parents are recorded, pass --no-recorded."
                    if RECORDED in table["names"][0].as_py()
                    else ""
                )
            )
        names, user = table["names"][0].as_py(), owners(link_bounds)
        columns = numbers(flat(table["features"])[1]).reshape(-1, len(names)).T
        first = offsets_of(counts["reposts"])
        repost = numbers(flat(table["link_repost"])[1]) + first[user]
        edge = numbers(pair) + bounds[user]
        return Examples(
            features=dict(zip(names, columns, strict=True)),
            follows=follows,
            follower=owners(bounds),
            active=counts["active"],
            reposter=owners(first),
            links=Links(repost, edge, place=np.zeros_like(edge)),
        )
