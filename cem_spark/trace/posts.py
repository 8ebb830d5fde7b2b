"""One row for each post: repeats go, and ids that collide are told apart or counted."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.reading.reader import Input
from cem_spark.spark.store import Store
from cem_spark.trace.ids import examine_ids


@dataclass(frozen=True)
class Collision:
    """A pid, and the users of two of its rows."""

    pid: str
    first_uid: str
    other_uid: str


@dataclass(frozen=True)
class Posts:
    rows: DataFrame  # pid, t, uid, rid, recovered, and `via` if any parent may be recorded
    chained: bool  # some rid may name a repost
    recovered_originals: int
    repeated_pid: int = 0
    colliding_pid: int = 0
    collision: Collision | None = None


def unique_posts(
    found: Input, first_sharer: bool, local_ids: bool, partitions: int, store: Store
) -> Posts:
    """One row per pid: a logged row before a recovered one, then the earliest.

    With `local_ids`, or where ids collide and reposts name their authors, a post is `uid/pid`.
    """
    # One post can share several links, each an episode of its own.
    identity = ["pid", "rid"] if first_sharer else ["pid"]
    rows = _with_users_in_ids(found.rows) if local_ids and not first_sharer else found.rows
    suspects = examine_ids(rows, identity, partitions)
    chained = suspects.chained > 0 and not first_sharer  # there a rid names a link, not a post
    if not (chained or found.counts.vias):
        rows = rows.drop("via")
    if not suspects.repeated:
        return Posts(rows.drop("author"), chained, found.counts.recovered)

    rows = rows.drop("author").repartition(partitions, *identity)
    numbered = store.stage(_numbered(rows, identity), "posts")
    collides = "not recovered and rival is not null"
    (repeats,) = numbered.selectExpr(
        "count_if(nth = 1 and recovered) as recovered",
        "count_if(nth > 1 and not recovered and rival is null) as repeated",
        f"count_if({collides}) as colliding",
        "count_if(rival != uid) as between_users",
        f"min(if({collides}, struct(pid, rival, uid), null)) as example",
    ).collect()
    ids_may_be_local = repeats["between_users"] and found.counts.naming_authors and not first_sharer
    if ids_may_be_local and not local_ids:
        store.release(numbered)
        return unique_posts(found, first_sharer, True, partitions, store)
    return Posts(
        rows=numbered.where("nth = 1").drop("nth", "rival"),
        chained=chained,
        recovered_originals=repeats["recovered"],
        repeated_pid=repeats["repeated"],
        colliding_pid=repeats["colliding"],
        collision=Collision(*repeats["example"]) if repeats["example"] else None,
    )


def _with_users_in_ids(rows: DataFrame) -> DataFrame:
    pid = F.concat("uid", F.lit("/"), "pid")
    rid = F.coalesce(F.concat("author", F.lit("/"), "rid"), "rid")
    return rows.withColumns({"pid": pid, "rid": rid})


def _numbered(rows: DataFrame, identity: list[str]) -> DataFrame:
    """With `nth` among the rows of one id, and as `rival` the first row's uid where they differ."""
    keys = [name for name in ("recovered", "t", "uid", "rid", "via") if name in rows.columns]
    order = (F.asc_nulls_last(name) for name in keys)
    same_id = Window.partitionBy(*identity).orderBy(*order)
    first = F.first(F.struct("uid", "rid", "recovered")).over(same_id)
    numbered = rows.withColumns({"nth": F.row_number().over(same_id), "first": first})
    differs = "recovered = first.recovered and not (uid = first.uid and rid <=> first.rid)"
    return numbered.withColumn("rival", F.expr(f"if({differs}, first.uid, null)")).drop("first")
