"""One row for each post: repeats go, and ids that collide are told apart or counted."""

from dataclasses import dataclass, field, replace

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.reading.canonical import VIAS
from cem_spark.reading.reader import Input, ReadCounts
from cem_spark.spark.frames import join
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.ordering import Rules
from cem_spark.trace.post_ids import examine_ids


@dataclass(frozen=True)
class Collision:
    """A pid, and the users of two of its rows."""

    pid: str
    first_uid: str
    other_uid: str


@dataclass(frozen=True)
class Posts:
    rows: DataFrame  # pid, t, uid, rid, recovered, and the VIAS if any parent may be recorded
    chained: bool  # some rid may name a repost
    recovered_originals: int
    repeated_pid: int = 0
    colliding_pid: int = 0
    outside: dict[str, int] = field(default_factory=dict)  # of those two, outside the window
    collision: Collision | None = None  # of which a row was left out
    told_apart: Collision | None = None  # one of a few ids that became `uid/pid`


def unique_posts(
    found: Input, rules: Rules, local_ids: bool, partitions: int, workspace: Workspace
) -> Posts:
    """One row per pid: a logged row before a recovered one, then the earliest.

    With `local_ids`, or where users share an id and reposts name their authors, it is `uid/pid`.
    """

    def unique(rows: DataFrame) -> tuple[Posts, int]:
        return _unique(rows, found.counts, rules, partitions, workspace)

    has_albums = any("album" in source["columns"] for source in found.description)
    rows = (_with_whole_albums(found.rows) if has_albums else found.rows).drop("album")
    if local_ids and not rules.first_sharer:
        return unique(_with_users_in_ids(rows))[0]
    posts, between_users = unique(rows)
    if not (between_users and found.counts.naming_authors) or rules.first_sharer:
        return posts
    shared = workspace.checkpoint(_shared_ids(rows), "ids")
    (logged,) = shared.selectExpr("nvl(sum(logged), 0)").collect()[0]
    if logged > found.counts.rows / 2:  # then ids are unique only within a channel
        return unique(_with_users_in_ids(rows))[0]
    rows = _with_users_in_ids(rows, only=shared.select("pid"))
    return replace(unique(rows)[0], told_apart=posts.collision)


def _with_whole_albums(rows: DataFrame) -> DataFrame:
    """Telegram forwards an album as several messages. All then count as reposts of its first."""
    together = Window.partitionBy("uid", "album", "author", "t")
    first = F.min_by("rid", F.lpad("rid", 20, "0")).over(together)
    in_album = F.col("album").isNotNull() & F.col("rid").isNotNull()
    return rows.where(~in_album).union(rows.where(in_album).withColumn("rid", first))


def _unique(
    rows: DataFrame, read: ReadCounts, rules: Rules, partitions: int, workspace: Workspace
) -> tuple[Posts, int]:
    """One row for each id, and the number of rows that share their id with another user's."""
    # One post can share several links, each an episode of its own.
    identity = ["pid", "rid"] if rules.first_sharer else ["pid"]
    suspects = examine_ids(rows, identity, partitions)
    chained = suspects.chained > 0 and not rules.first_sharer  # there a rid names a link
    if not (chained or read.vias or read.via_users):
        rows = rows.drop(*VIAS)
    if not suspects.repeated:
        return Posts(rows.drop("author"), chained, read.recovered), 0

    rows = rows.drop("author").repartition(partitions, *identity)
    numbered = workspace.checkpoint(_numbered(rows, identity), "posts")
    repeats = "nth > 1 and not recovered and rival is null"
    collides = "not recovered and rival is not null"
    dated = numbered.withColumn("outside", rules.window.excludes_column("t"))
    (found,) = dated.selectExpr(
        "count_if(nth = 1 and recovered) as recovered",
        f"count_if({repeats}) as repeated",
        f"count_if({collides}) as colliding",
        f"count_if({repeats} and outside) as repeated_outside",
        f"count_if({collides} and outside) as colliding_outside",
        "count_if(rival != uid) as between_users",
        f"min(if({collides}, struct(pid, rival, uid), null)) as example",
        "min(if(rival != uid, struct(pid, rival, uid), null)) as named_example",
    ).collect()
    example = found["example"] or found["named_example"]
    posts = Posts(
        rows=numbered.where("nth = 1").drop("nth", "rival"),
        chained=chained,
        recovered_originals=found["recovered"],
        repeated_pid=found["repeated"],
        colliding_pid=found["colliding"],
        outside={
            "repeated_pid": found["repeated_outside"],
            "colliding_pid": found["colliding_outside"],
        },
        collision=Collision(*example) if example else None,
    )
    return posts, found["between_users"]


def _shared_ids(rows: DataFrame) -> DataFrame:
    """The pids that stand for posts of several users, and how many `logged` rows have each."""
    ids = rows.groupBy("pid").agg(
        F.expr("count_if(not recovered) as logged"),
        F.expr("collect_set(if(recovered, null, uid)) as users"),
        F.expr("collect_set(if(recovered, uid, null)) as named"),
        F.expr("collect_set(author) as roots"),  # a repost of a repost may name the root's author
    )
    shared = "size(users) > 1 or (size(users) = 0 and size(named) > 1)"
    authors_are_uids = not ids.where("arrays_overlap(users, named)").isEmpty()
    if authors_are_uids:  # and not names, say, which would never equal a uid
        shared += " or (size(users) = 1 and size(array_except(named, concat(users, roots))) > 0)"
    return ids.where(shared).select("pid", "logged")


def _with_users_in_ids(rows: DataFrame, only: DataFrame | None = None) -> DataFrame:
    """The rows with each post's user in its id. `only` has the pids to rename, if not all."""
    columns = rows.columns
    for name, user in (("pid", "uid"), ("rid", "author")):
        renamed = F.concat(user, F.lit("/"), name)
        if only is not None:
            rows = join(rows, only.selectExpr(f"pid as {name}", "true as shared"), name, "left")
            renamed = F.when(F.col("shared"), renamed)
        rows = rows.withColumn(name, F.coalesce(renamed, name)).select(*columns)
    return rows


def _numbered(rows: DataFrame, identity: list[str]) -> DataFrame:
    """The rows with `nth` among those of one id, and as `rival` the first's uid if another."""
    keys = [name for name in ("recovered", "t", "uid", "rid", *VIAS) if name in rows.columns]
    order = (F.asc_nulls_last(name) for name in keys)
    same_id = Window.partitionBy(*identity).orderBy(*order)
    first = F.first(F.struct("uid", "rid", "recovered")).over(same_id)
    numbered = rows.withColumns({"nth": F.row_number().over(same_id), "first": first})
    differs = "recovered = first.recovered and not (uid = first.uid and rid <=> first.rid)"
    return numbered.withColumn("rival", F.expr(f"if({differs}, first.uid, null)")).drop("first")
