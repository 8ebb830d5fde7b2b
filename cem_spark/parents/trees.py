"""Each episode as a tree: every repost with its parent and its depth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array, latest, nested, numbers, positions_within, whole, with_columns
from cem_spark.parents import parent_model
from cem_spark.parents.choices import CHOICES, FOUND
from cem_spark.shards import by_episode, planner
from cem_spark.spark import frames
from cem_spark.spark.lists import lists_of
from cem_spark.trace.episodes import UNKNOWN, timestamp
from cem_spark.trace.prepared import Prepared

_OF_TRACE = [("pid", pa.string()), ("uid", pa.string()), ("t", pa.int64()), ("before", pa.int32())]
_RECORDED = [("parent", pa.int64()), ("earliest", pa.int32())]  # as in the cleaned trace
_OF_TREE = [
    ("user", pa.int32()),
    ("above", pa.int32()),  # the parent's place in the episode, or -1
    ("parent_uid", pa.string()),
    ("depth", pa.int64()),
    *FOUND,
]


def of_choices(trace: Prepared, choices: DataFrame) -> DataFrame:
    """The trees: a row for each episode, with lists by user. `choices` are those of the shards."""
    return _of_values(trace, by_episode.Values(choices, CHOICES))


def _of_values(trace: Prepared, choices: by_episode.Values) -> DataFrame:
    own = [*_OF_TRACE, *(_RECORDED if trace.recorded else [])]
    schema = pa.schema([("row", pa.int64()), ("episode", pa.string()), *lists_of(own + _OF_TREE)])
    episodes = trace.kept.select("row", "episode", *dict(own))
    users = by_episode.of_episodes(planner.episodes(trace), [("user", pa.int32())])
    return by_episode.apply(trace, episodes, partial(_trees, schema), schema, users, choices)


def of_table(trace: Prepared, parents: DataFrame) -> DataFrame:
    """The trees of a table of parents that was stored for this very trace."""
    rows, keys = trace.rows("uid").select("row", "episode", "uid"), ["episode", "uid"]
    chosen = parents.selectExpr(*keys, "parent as chosen", *dict(FOUND))
    found = frames.hash_join(rows, chosen, keys, trace.partitions)
    return _of_values(trace, by_episode.of_rows(found, [("chosen", pa.string()), *FOUND]))


def as_table(trees: DataFrame) -> DataFrame:
    """The table of parents that users get, with a row for each repost."""
    listed = ", ".join(["pid", "uid", "t", "before", "parent_uid", "depth", *dict(FOUND)])
    rows = trees.selectExpr("episode", f"inline(arrays_zip({listed}))").where("before > 0")
    parent = rows["parent_uid"].alias("parent")
    return rows.select("episode", "pid", "uid", timestamp(), parent, "depth", *dict(FOUND))


def _trees(schema: pa.Schema, rows: pa.Table) -> Iterator[pa.Table]:
    is_author = numbers(rows["before"]) == 0
    author, by_id = latest(is_author), pa.types.is_string(rows["chosen"].type)
    parent = positions_within(author, rows["chosen"], rows["uid" if by_id else "user"])
    depth = depths(parent, is_author)
    found = {
        "above": np.where(parent < 0, -1, parent - author),
        "parent_uid": rows["uid"].take(pa.array(parent, mask=parent < 0)),
        "depth": pa.array(depth, mask=depth < 0),
        **({} if by_id else _chances(rows, parent)),
    }
    rows, first = with_columns(rows, found), np.flatnonzero(is_author)
    bounds = np.append(first, len(rows))
    listed = {name: nested(bounds, whole(rows[name])) for name in schema.names[2:]}
    yield with_columns(rows.select(["row", "episode"]).take(first), listed)


def _chances(episodes: pa.Table, parent: Array) -> dict[str, pa.Array]:
    """p_parent and p_outside, once the parent model has shared out what was presumed."""
    presumed = numbers(episodes["presumed"].fill_null(0))
    if not presumed.any():
        return {}
    before, t = numbers(episodes["before"]).astype(np.int64), numbers(episodes["t"]) / 1e9
    author = latest(before == 0)
    rows = parent_model.Rows(
        before=before,
        seconds=t - t[author],
        followers=numbers(episodes["followers"].fill_null(UNKNOWN)),
        credited=np.ones(len(t), bool),
        recorded=np.full(len(t), -1),
    )
    # Bursts help to tell reposters apart, but mislead about the author's own share.
    by_model = parent_model.chance_of(parent_model.ParentModel(burst=0), rows, parent)
    p_parent = numbers(episodes["p_parent"]) + presumed * (by_model - (parent == author))
    p_outside = np.fmin(numbers(episodes["p_outside"]), 1 - p_parent)
    columns = {"p_parent": p_parent, "p_outside": p_outside}
    return {name: pa.array(p, from_pandas=True) for name, p in columns.items()}  # NaN is null


def depths(parent: Array, is_author: Array) -> Array:
    """Authors have depth 0; -1 means no path from the author."""
    count, child = len(parent), np.flatnonzero(parent >= 0)
    forest = csr_matrix((np.ones(len(child)), (parent[child], child)), (count, count))
    depth = csgraph.dijkstra(forest, indices=np.flatnonzero(is_author), min_only=True)
    return np.where(np.isinf(depth), -1, depth).astype(np.int64)
