"""The reposts below each user, as a mean over all the trees that a post may have taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, encode, first_seen, latest, numbers, positions_within, sum_by
from cem_spark.parents import parent_model
from cem_spark.parents.choices import depths
from cem_spark.parents.parent_model import ParentModel, Rows
from cem_spark.spark import frames
from cem_spark.trace.episodes import UNKNOWN
from cem_spark.trace.prepared import Prepared

UNIT = 2**20  # sums are of integers, so that their order cannot matter
# In multiples of 1 / UNIT, with a user on one row of each partition.
SUMS = ("recorded_relayed", "expected_relayed", "expected_caused")
EXPECTED = pa.schema([("uid", pa.string()), *((name, pa.int64()) for name in SUMS)])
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
    sums: DataFrame  # EXPECTED
    model: ParentModel
    learned_from: int  # recorded parents; 0 for the default model


def expected_spread(
    trace: Prepared,
    profiles: DataFrame | None,
    members: DataFrame | None,
    guesses: DataFrame | None,
) -> Expected:
    """The reposts that each user is expected to have relayed.

    `members` are those of coordinated groups. `guesses` are parents with their p_parent.
    """
    rows = trace.rows("uid", "t", "before", *(("parent", "earliest") if trace.recorded else ()))
    rows = rows.drop("posted", "size")
    for more in (None if profiles is None else profiles.select("uid", "followers"), members):
        if more is not None:
            rows = frames.hash_join(rows, more, "uid", trace.partitions, "left")
    model, learned_from = _model(trace, rows)
    if guesses is not None:
        # A guess of the author says little but that no other source stood out.
        relayed = guesses.where("depth > 1 and p_parent is not null")
        relayed = relayed.selectExpr("episode as episode", "uid as uid", "parent guess", "p_parent")
        rows = frames.hash_join(rows, relayed, ["episode", "uid"], trace.partitions, "left")
    by_episode = rows.repartition(trace.partitions, "episode").drop("episode")
    sums = frames.map_arrow(by_episode, partial(_in_partition, model), EXPECTED)
    return Expected(sums, model, learned_from)


def _model(trace: Prepared, rows: DataFrame) -> tuple[ParentModel, int]:
    """A record of only the relayed reposts would teach that authors never are the parent."""
    recorded = trace.recorded
    if recorded is None or recorded.used < FEWEST_RECORDED or not recorded.includes_authors:
        return ParentModel(), 0
    schema = pa.schema([(name, kind) for name, kind in _TYPES.items() if name in rows.columns])
    starts = rows.where(f"before < {FIRST_OF_EPISODE}").sort(F.xxhash64("episode"), "row")
    table = frames.to_table(starts.limit(MAX_DRIVER_ROWS).select(*schema.names), schema)
    sample, _ = in_order(table)
    count = int((sample.recorded >= 0).sum())
    if count < FEWEST_RECORDED:
        return ParentModel(), 0
    return parent_model.learn(sample, ParentModel()), count


def _in_partition(model: ParentModel, batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.whole_partition(batches):
        yield by_user(model, table.sort_by("row"))


def by_user(model: ParentModel, episodes: pa.Table) -> pa.Table:
    """Each user's expected figures, from whole episodes in order."""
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
    columns = recorded * is_repost, relayed, relayed + drawn
    sums = (sum_by(user, np.rint(column * UNIT), len(uids)) for column in columns)
    return pa.table([uids, *sums], EXPECTED.names)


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
