"""A seeded trace with its true graph: heavy-tailed degrees, communities and random delays.

The graph is held in one process. The trace is made a chunk at a time.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import Array, offsets_of, positions_within, run_starts
from cem_spark.compiling import kernel
from cem_spark.settings import Simulation

CHUNK_ROWS = 500_000
START, SPAN = 1_700_000_000, 30 * 86_400
WITHIN_COMMUNITY = 0.8
POPULARITY_TAIL, MOST_POPULAR = 1.2, 3000.0
APPEAL_SPREAD = 0.9
FADE = 0.6  # a post's appeal after each hop; without it cascades would be tiny or total
COLOURS = ("amber", "blue", "coral", "green", "grey", "ivory", "olive", "red", "rust", "violet")
BIRDS = ("crane", "finch", "gull", "heron", "kite", "lark", "owl", "rook", "swift", "wren")
# An original's root is -1, and so is the parent of a repost from outside the graph.
ROW = np.dtype([(name, np.int64) for name in ("t", "uid", "root", "parent")])


@dataclass
class World:
    src: Array  # sorted
    dst: Array
    rate: Array  # each user's chance to repost
    posting: Array  # cumulative weights of being the author
    communities: Array  # the first user of each, then the number of users


def population(plan: Simulation) -> int:
    return plan.users or max(20, min(plan.rows // 10, 20_000_000))


def make_world(plan: Simulation) -> World:
    rng = np.random.default_rng([plan.seed, 0])
    users = population(plan)
    popularity = np.minimum(1 + rng.pareto(POPULARITY_TAIL, users), MOST_POPULAR)
    cuts = np.flatnonzero(rng.random(users) < 1 / plan.community)
    bounds = np.unique(np.concatenate([[0], cuts, [users]]))
    follows = np.ceil(rng.lognormal(np.log(plan.degree) - 0.32, 0.8, users)).astype(np.int64)
    dst = np.repeat(np.arange(users), np.minimum(follows, users))
    community = np.searchsorted(bounds, dst, side="right")
    near = rng.random(len(dst)) < WITHIN_COMMUNITY
    reach = np.concatenate([[0], np.cumsum(popularity)])
    low = np.where(near, reach[bounds[community - 1]], 0)
    high = np.where(near, reach[bounds[community]], reach[-1])
    src = np.searchsorted(reach, rng.uniform(low, high), side="right").clip(1, users) - 1
    # One edge for sure, so that even the smallest world has reposts.
    keys = np.sort(np.append((src * users + dst)[src != dst], 1))
    src, dst = np.divmod(keys[run_starts(keys)], users)
    rate = plan.repost_rate * rng.lognormal(0, 0.6, users)
    return World(src, dst, rate, np.cumsum(np.sqrt(popularity)), bounds)


def follows(world: World) -> Iterator[pa.Table]:
    table = pa.table({"src": world.src, "dst": world.dst})
    return (table.slice(low, CHUNK_ROWS) for low in range(0, table.num_rows, CHUNK_ROWS))


def chunks(plan: Simulation) -> range:
    return range(0, plan.rows, CHUNK_ROWS)


def trace(plan: Simulation, world: World, chosen: range | None = None) -> Iterator[pa.Table]:
    """Exactly `plan.rows` rows, or some of their `chunks`. Posts nobody reposted are left out."""
    return (table.drop(["parent"]) for table in history(plan, world, chosen))


def history(plan: Simulation, world: World, chosen: range | None = None) -> Iterator[pa.Table]:
    """The trace, with the user whom each repost truly came from."""
    bounds = offsets_of(np.bincount(world.src, minlength=len(world.rate)))
    profiles = None if plan.profile_noise is None else _profiles(plan, world, plan.profile_noise)
    for first in chosen or chunks(plan):
        rng = np.random.default_rng([plan.seed, 1 + first])
        rows = _cascades(
            rng=rng,
            count=min(CHUNK_ROWS, plan.rows - first),
            bounds=bounds,
            followers=world.dst,
            rate=world.rate,
            posting=world.posting,
            log_delay=float(np.log(plan.delay)),
            spread=float(plan.delay_spread),
            outside=float(plan.outside),
            largest=plan.largest,
        )
        t, uid, root, parent = (rows[name] for name in ("t", "uid", "root", "parent"))
        pid, rid = first + np.arange(len(t)), np.where(root < 0, -1, first + root)
        columns = {"pid": pid, "t": t, "uid": uid, "rid": rid, "parent": parent}
        if plan.via:
            original = np.where(root < 0, np.arange(len(t)), root)
            through = positions_within(original, pa.array(parent), pa.array(uid))
            unrecorded = (through < 0) | (rng.random(len(t)) >= plan.via)
            columns["via"] = pa.array(first + through, mask=unrecorded)
        if profiles is not None:
            columns |= {name: profiles[name].take(uid) for name in profiles.column_names}
        yield pa.table(columns)


def _profiles(plan: Simulation, world: World, noise: float) -> pa.Table:
    """By user. The counts are the true degrees times log-normal noise."""
    rng, users = np.random.default_rng([plan.seed, 0, 1]), len(world.rate)
    followers, following = (
        np.rint(np.bincount(end, minlength=users) * rng.lognormal(0, noise, users)).astype(np.int64)
        for end in (world.src, world.dst)
    )
    words = (pa.array(kind).take(rng.integers(0, len(kind), users)) for kind in (COLOURS, BIRDS))
    name = pc.binary_join_element_wise(*words, pa.array(np.arange(users)).cast(pa.string()), "_")
    return pa.table({"followers": followers, "following": following, "name": name})


@kernel
def _cascades(
    rng: np.random.Generator,
    count: int,
    bounds: Array,
    followers: Array,
    rate: Array,
    posting: Array,
    log_delay: float,
    spread: float,
    outside: float,
    largest: int,
) -> Array:
    rows = np.empty(count, ROW)
    joined = np.full(len(rate), -1, np.int64)
    filled = post = 0
    typical = rate.mean()
    while filled < count:
        post += 1
        root, began = filled, START + rng.integers(0, SPAN)
        author = np.searchsorted(posting, rng.random() * posting[-1])
        queue = [(0.0, int(author), rng.lognormal(0.0, APPEAL_SPREAD), -1)]
        while queue and filled < count:
            t, user, appeal, parent = heapq.heappop(queue)
            if joined[user] == post:
                continue
            joined[user] = post
            rows[filled].t, rows[filled].uid = began + int(t), user
            rows[filled].root = -1 if filled == root else root
            rows[filled].parent = parent
            filled += 1
            audience = followers[bounds[user] : bounds[user + 1]]
            # Attention is finite: nobody draws more than half of what is left of it.
            room = (largest - (filled - root) - len(queue)) / 2
            pull = min(appeal, room / max(typical * len(audience), 1e-9))
            for follower in audience:
                if joined[follower] != post and rng.random() < pull * rate[follower]:
                    when = t + rng.lognormal(log_delay, spread)
                    heapq.heappush(queue, (when, follower, appeal * FADE, user))
            if filled > root + 1 and rng.random() < outside:
                stranger = rng.integers(0, len(rate))
                when = t + rng.lognormal(log_delay + 1, spread)
                heapq.heappush(queue, (when, int(stranger), appeal, -1))
        if filled == root + 1 and filled < count:
            filled = root
    return rows
