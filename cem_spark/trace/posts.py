"""One row for each post: repeats go, and ids that collide are told apart or counted."""

from collections import Counter
from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.spark.adapter import keep, release


@dataclass
class Posts:
    rows: DataFrame
    counts: Counter[str]
    cached: list[DataFrame]
    collision: tuple[str, str, str] | None = None  # a pid, and the users of two of its rows


def unique_posts(rows: DataFrame, first_sharer: bool, local_ids: bool, partitions: int) -> Posts:
    """One row per pid: a logged row before a recovered one, then the earliest.

    With `local_ids`, or where ids collide and reposts name their authors, a post is `uid/pid`.
    """
    # One post can share several links, each an episode of its own.
    identity = ["pid", "rid"] if first_sharer else ["pid"]
    if local_ids and not first_sharer:
        whose = F.coalesce(F.concat("author", F.lit("/"), "rid"), "rid")
        rows = rows.withColumns({"pid": F.concat("uid", F.lit("/"), "pid"), "rid": whose})
    # Distinct hashes prove distinct ids, at a fraction of the cost of sorting them.
    hashed = rows.select(
        F.xxhash64(*identity).alias("hash"), "recovered", F.expr("author is not null as named")
    )
    sizes = F.count("*"), F.count_if("recovered"), F.count_if("named"), F.count_distinct("hash")
    total, recovered, named, hashes = hashed.repartition(partitions, "hash").agg(*sizes).head(1)[0]
    if hashes == total:
        return Posts(rows.drop("author"), Counter(recovered_originals=recovered), [])

    order = map(F.asc_nulls_last, ("recovered", "t", "uid", "rid"))
    same = Window.partitionBy(*identity).orderBy(*order)
    first = F.first(F.struct("uid", "rid", "recovered")).over(same)
    numbered = rows.drop("author").repartition(partitions, *identity)
    numbered = numbered.withColumns({"nth": F.row_number().over(same), "first": first})
    differs = "recovered = first.recovered and not (uid = first.uid and rid <=> first.rid)"
    kept = keep(
        numbered.selectExpr("*", f"if({differs}, first.uid, null) as rival").drop("first"), "posts"
    )
    found = (
        kept.selectExpr(
            "count_if(nth = 1 and recovered) as recovered_originals",
            "count_if(nth > 1 and not recovered and rival is null) as repeated_pid",
            "count_if(not recovered and rival is not null) as colliding_pid",
            "count_if(rival != uid) as between_users",
            "min(if(not recovered and rival is not null, struct(pid, rival, uid), null)) example",
        )
        .head(1)[0]
        .asDict()
    )
    if found.pop("between_users") and named and not (local_ids or first_sharer):
        release(kept)
        return unique_posts(rows, first_sharer, True, partitions)
    example = found.pop("example")
    return Posts(kept.where("nth = 1").drop("nth", "rival"), Counter(found), [kept], example)
