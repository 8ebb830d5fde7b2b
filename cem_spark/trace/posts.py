"""One row for each post: repeats go, and ids that collide are told apart or counted."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.spark.store import Store


@dataclass(frozen=True)
class Collision:
    """A pid, and the users of two of its rows."""

    pid: str
    first_uid: str
    other_uid: str


@dataclass(frozen=True)
class Posts:
    rows: DataFrame  # pid, t, uid, rid, recovered
    chained: bool  # some rid may name a repost
    recovered_originals: int
    repeated_pid: int = 0
    colliding_pid: int = 0
    collision: Collision | None = None


@dataclass(frozen=True)
class _Ids:
    """What the hashes of the ids show, at a fraction of the cost of sorting the ids."""

    distinct: bool  # proven, since distinct hashes are of distinct ids
    chained: bool
    recovered: int
    name_authors: bool


def unique_posts(rows: DataFrame, first_sharer: bool, local_ids: bool, store: Store) -> Posts:
    """One row per pid: a logged row before a recovered one, then the earliest.

    With `local_ids`, or where ids collide and reposts name their authors, a post is `uid/pid`.
    """
    # One post can share several links, each an episode of its own.
    identity = ["pid", "rid"] if first_sharer else ["pid"]
    if local_ids and not first_sharer:
        rows = _with_users_in_ids(rows)
    ids = _examine(rows, identity)
    chained = ids.chained and not first_sharer  # there a rid names a link, not a post
    if ids.distinct:
        return Posts(rows.drop("author"), chained, ids.recovered)

    numbered = store.stage(_numbered(rows.drop("author"), identity), "posts")
    collides = "not recovered and rival is not null"
    (found,) = numbered.selectExpr(
        "count_if(nth = 1 and recovered) as recovered",
        "count_if(nth > 1 and not recovered and rival is null) as repeated",
        f"count_if({collides}) as colliding",
        "count_if(rival != uid) as between_users",
        f"min(if({collides}, struct(pid, rival, uid), null)) as example",
    ).collect()
    ids_may_be_local = found["between_users"] and ids.name_authors and not first_sharer
    if ids_may_be_local and not local_ids:
        store.release(numbered)
        return unique_posts(rows, first_sharer, True, store)
    return Posts(
        rows=numbered.where("nth = 1").drop("nth", "rival"),
        chained=chained,
        recovered_originals=found["recovered"],
        repeated_pid=found["repeated"],
        colliding_pid=found["colliding"],
        collision=Collision(*found["example"]) if found["example"] else None,
    )


def _with_users_in_ids(rows: DataFrame) -> DataFrame:
    pid = F.concat("uid", F.lit("/"), "pid")
    rid = F.coalesce(F.concat("author", F.lit("/"), "rid"), "rid")
    return rows.withColumns({"pid": pid, "rid": rid})


def _examine(rows: DataFrame, identity: list[str]) -> _Ids:
    as_pid = rows.select(
        F.xxhash64(*identity).alias("hash"),
        F.lit(1).alias("rows"),
        F.col("recovered"),
        F.expr("author is not null as names_author"),
        F.expr("rid is not null as is_repost"),
    )
    rids = rows.where("rid is not null").select(F.xxhash64("rid").alias("hash")).distinct()
    as_rid = rids.withColumn("is_reposted", F.lit(True))
    flags = ("recovered", "names_author", "is_repost", "is_reposted")
    by_hash = (
        as_pid.unionByName(as_rid, allowMissingColumns=True)
        .groupBy("hash")
        .agg(F.sum("rows").alias("rows"), *(F.max(flag).alias(flag) for flag in flags))
    )
    (found,) = by_hash.selectExpr(
        "count_if(rows > 1) = 0 as distinct",
        "count_if(is_repost and is_reposted) > 0 as chained",
        "count_if(recovered) as recovered",
        "count_if(names_author) > 0 as name_authors",
    ).collect()
    return _Ids(**found.asDict())


def _numbered(rows: DataFrame, identity: list[str]) -> DataFrame:
    """With `nth` among the rows of one id, and as `rival` the first row's uid where they differ."""
    order = (F.asc_nulls_last(name) for name in ("recovered", "t", "uid", "rid"))
    same_id = Window.partitionBy(*identity).orderBy(*order)
    first = F.first(F.struct("uid", "rid", "recovered")).over(same_id)
    numbered = rows.withColumns({"nth": F.row_number().over(same_id), "first": first})
    differs = "recovered = first.recovered and not (uid = first.uid and rid <=> first.rid)"
    return numbered.withColumn("rival", F.expr(f"if({differs}, first.uid, null)")).drop("first")
