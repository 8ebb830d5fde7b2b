"""The reposts below each user, as a mean over all the trees that a post may have taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import (
    Array,
    encode,
    first_seen,
    latest,
    numbers,
    positions_within,
    sum_by,
    sums_by,
    with_columns,
)
from cem_spark.parents import parent_model
from cem_spark.parents.parent_model import ParentModel, Rows
from cem_spark.parents.spread import below
from cem_spark.parents.trees import depths
from cem_spark.shards import by_episode
from cem_spark.spark import frames
from cem_spark.spark.packing import Packing
from cem_spark.trace.episodes import UNKNOWN
from cem_spark.trace.prepared import Prepared

UNIT = 2**20  # sums are of integers, so that their order cannot matter
SUMS = ("recorded_relayed", "expected_relayed", "expected_caused")  # in multiples of 1 / UNIT
COUNTS = ("caused", "relayed")  # in the one likeliest tree
BY_USER = pa.schema([(name, pa.int64()) for name in ("user", *SUMS, *COUNTS)])
_PARTS = Packing("sums", [(field.name, field.type) for field in BY_USER])
FEWEST_RECORDED = 200  # parents, to learn from
MAX_DRIVER_ROWS, FIRST_OF_EPISODE = 100_000, 10_000  # that the model is learned from
_TYPES = {
    "row": pa.int64(),
    "uid": pa.string(),
    "t": pa.int64(),
    "before": pa.int32(),
    "parent": pa.int64(),  # this and the rest only where any are known
    "earliest": pa.int32(),
    "followers": pa.int64(),
    "coordinated_group": pa.int64(),
}


@dataclass(frozen=True)
class Expected:
    sums: DataFrame  # BY_USER, as a checkpoint
    model: ParentModel
    learned_from: int  # recorded parents; 0 for the default model


def expected_spread(
    trace: Prepared,
    trees: DataFrame,
    has_chances: bool,
    profiles: DataFrame | None,
    members: DataFrame | None,
) -> Expected:
    """The reposts that each user has relayed, in these `trees` and in the mean over all.

    With `has_chances`, their p_parent counts. `members` are those of coordinated groups.
    """
    by_name = {"followers": profiles, "coordinated_group": members}
    known = {
        name: frame.select("uid", name) for name, frame in by_name.items() if frame is not None
    }
    model, learned_from = _model(trace, list(known.values()))
    values = [
        by_episode.of_users(trace, frame.dropna(), [(name, pa.int64())])
        for name, frame in known.items()
    ]
    listed = "user", "t", "before", "above", "depth", "p_parent"
    given = trees.select("row", *listed, *(("parent", "earliest") if trace.recorded else ()))
    kernel = partial(_sums, model, has_chances, trace.partitions)
    parts = by_episode.apply(trace, given, kernel, _PARTS.schema, *values)
    sums = frames.map_arrow(
        frames.partition_by_id(parts, "part", trace.partitions), _added, BY_USER
    )
    return Expected(trace.workspace.checkpoint(sums, "spread"), model, learned_from)


def _model(trace: Prepared, of_users: list[DataFrame]) -> tuple[ParentModel, int]:
    """The parent model, and the number of recorded parents that it was learned from."""
    # A record of only the relayed reposts would teach that authors never are the parent.
    recorded = trace.recorded
    if recorded is None or recorded.used < FEWEST_RECORDED or not recorded.includes_authors:
        return ParentModel(), 0
    rows = trace.rows("uid", "t", "before", "parent", "earliest")
    for values in of_users:
        rows = frames.hash_join(rows, values, "uid", trace.partitions, "left")
    schema = pa.schema([(name, kind) for name, kind in _TYPES.items() if name in rows.columns])
    starts = rows.where(f"before < {FIRST_OF_EPISODE}").sort(F.xxhash64("episode"), "row")
    table = frames.to_table(starts.limit(MAX_DRIVER_ROWS).select(*schema.names), schema)
    sample, _ = in_order(table)
    count = int((sample.recorded >= 0).sum())
    if count < FEWEST_RECORDED:
        return ParentModel(), 0
    return parent_model.learn(sample, ParentModel()), count


def _sums(model: ParentModel, has_chances: bool, parts: int, rows: pa.Table) -> Iterator[pa.Table]:
    is_repost, above = numbers(rows["before"]) > 0, numbers(rows["above"])
    parent = np.where(above < 0, -1, latest(~is_repost) + above)
    caused = below(parent)
    more = {"uid": rows["user"], "caused": caused, "relayed": caused * is_repost}
    if has_chances:
        # A guess of the author says little but that no other source stood out.
        counts = (numbers(rows["depth"].fill_null(0)) > 1) & numbers(rows["p_parent"].is_valid())
        more["guess"] = rows["user"].take(pa.array(parent, mask=~counts))
    found = by_user(model, with_columns(rows, more))
    yield _PARTS.packed(found.append_column("user", found["uid"]), numbers(found["uid"]) % parts)


def _added(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        yield sums_by(_PARTS.unpacked(table), "user")


def by_user(model: ParentModel, episodes: pa.Table) -> pa.Table:
    """Each uid's expected figures and their sums of any COUNTS, from whole episodes in order."""
    rows, episodes = in_order(episodes)
    named, p_named = rows.recorded, (rows.recorded >= 0).astype(float)
    recorded = parent_model.recorded_below(rows)
    if "guess" in episodes.column_names:
        guess = positions_within(rows.author, episodes["guess"], episodes["uid"])
        usable = (named < 0) & (guess >= 0) & (rows.before[guess] < rows.before)
        named = np.where(usable, guess, named)
        p_named = np.where(usable, numbers(episodes["p_parent"].fill_null(0)), p_named)
    is_repost = rows.before > 0
    relayed = parent_model.expected_below(model, rows, named, p_named) * is_repost
    group = _column(episodes, "coordinated_group", 0)
    from_others = (group == 0) | (group != group[rows.author])
    drawn = sum_by(rows.author, from_others & is_repost, len(episodes))
    user, uids = encode(episodes["uid"])
    means = recorded * is_repost, relayed, relayed + drawn
    columns = {name: np.rint(mean * UNIT) for name, mean in zip(SUMS, means, strict=True)}
    columns |= {name: _column(episodes, name, 0) for name in COUNTS}
    return pa.table(
        {"uid": uids, **{n: sum_by(user, own, len(uids)) for n, own in columns.items()}}
    )


def in_order(episodes: pa.Table) -> tuple[Rows, pa.Table]:
    """A recorded parent that is dated after its children moves up to the first of them."""
    column = partial(_column, episodes)
    before, t, own = column("before", 0), column("t", 0), np.arange(len(episodes))
    author, row, parent = latest(before == 0), column("row", 0), column("parent", -1)
    recorded = np.clip(own + parent - row, 0, len(own) - 1)
    recorded[(parent < 0) | (row[recorded] != parent)] = -1  # a sample may end before the parent
    order = own
    if "earliest" in episodes.column_names:
        before = column("earliest", 0)
        t = t[author + before]
        order = np.lexsort((depths(recorded, recorded < 0), before, author))
    group = column("coordinated_group", 0)[order]
    rows = Rows(
        before=before[order],
        seconds=(t / 1e9 - t[author] / 1e9)[order],
        followers=column("followers", UNKNOWN)[order],
        credited=(group == 0) | first_seen(pa.array(author << 32 | group)),
        recorded=np.append(np.argsort(order), -1)[recorded[order]],
    )
    return rows, episodes.take(order)


def _column(table: pa.Table, name: str, unknown: int) -> Array:
    if name not in table.column_names:
        return np.full(len(table), unknown)
    return numbers(table[name].fill_null(unknown)).astype(np.int64)
