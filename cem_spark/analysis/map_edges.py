"""The edges of the accounts on the report's map: those among them, and each one's neighbours."""

from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from cem_spark.spark import frames

LINES, NEIGHBOURS, TIME_STEPS = 2500, 100, 200
LONGEST_NAME = 80
KINDS = ("given", "recorded", "inferred")
SIDES = ("followees", "followers")


def queries(edges: DataFrame, uids: list[str], profiles: DataFrame | None) -> dict[str, DataFrame]:
    """The rows that `described` needs. They are at most the square of the accounts."""

    def column(name: str, absent: str) -> Column:
        return F.col(name) if name in edges.columns else F.expr(absent)

    kind = F.when(column("known", "false"), 0).when(column("recorded", "false"), 1).otherwise(2)
    score = column("q", "score")
    marked = edges.select(
        "src",
        "dst",
        kind.alias("kind"),
        score.alias("score"),
        # Not by q, which is 1 for every given follow, and would make known users look like hubs.
        column("m", "score").alias("support"),
        F.unix_seconds(column("first_used", "timestamp(null)")).alias("first_used"),
    )
    shown = [F.lit(uid) for uid in uids]  # once, since each is a call to the JVM
    has_src, has_dst = (F.col(end).isin(*shown) for end in ("src", "dst"))
    marked = marked.withColumns({"has_src": has_src, "has_dst": has_dst})
    ends = "stack(2, 0, dst, src, has_dst, 1, src, dst, has_src) as (side, uid, other, is_shown)"
    sides = marked.where("has_src or has_dst").selectExpr(ends, "kind", "score").where("is_shown")
    in_turn = Window.partitionBy("side", "uid").orderBy("kind", F.desc("score"), "other")
    first = sides.withColumn("nth", F.row_number().over(in_turn)).where(f"nth <= {NEIGHBOURS}")
    if profiles is None:
        first = first.withColumn("name", F.expr("string(null)"))
    else:
        first = frames.join(first, profiles.selectExpr("uid as other", "name"), "other", "left")
    return {
        "among": marked.where("has_src and has_dst").drop("has_src", "has_dst"),
        "neighbours": first.select("nth", "side", "uid", "other", "kind", "name"),
    }


def described(among: list[Row], neighbours: list[Row], uids: list[str]) -> dict[str, Any]:
    """Accounts are their positions in `uids`, and neighbours theirs in `names`."""
    place = {uid: i for i, uid in enumerate(uids)}
    among = sorted(among, key=lambda edge: (-edge.support, -edge.score, edge.src, edge.dst))
    names: dict[str, int] = {}
    listed: list[dict[str, dict[str, list[int]]]] = [{side: {} for side in SIDES} for _ in uids]
    labels: list[list[Any]] = []
    for row in sorted(neighbours):
        if row.other not in names:
            names[row.other] = len(labels)
            labels.append([(row.name or row.other)[:LONGEST_NAME], place.get(row.other)])
        own = listed[place[row.uid]][SIDES[row.side]]
        own.setdefault(KINDS[row.kind], []).append(names[row.other])
    return {
        "links": [
            [place[edge.src], place[edge.dst], KINDS[edge.kind], edge.first_used]
            for edge in among[:LINES]
        ],
        "follows_among": {name: sum(e.kind == k for e in among) for k, name in enumerate(KINDS)},
        "timeline": _timeline([edge.first_used for edge in among if edge.first_used is not None]),
        "names": labels,  # each with its place on the map, if it has one
        "neighbours": listed,
    }


def _timeline(first_used: list[int]) -> list[list[int]]:
    """Evenly spaced times, each with the number of follows that had been used by then."""
    if not first_used:
        return []
    times = np.sort(first_used)
    steps = times[0] + (times[-1] - times[0]) * np.arange(TIME_STEPS + 1) // TIME_STEPS
    return np.column_stack([steps, np.searchsorted(times, steps, side="right")]).tolist()
