"""What every method gives back, and the last step that all of them share."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep
from cem_spark.spark.job import Job
from cem_spark.trace.links import Links, explained
from cem_spark.trace.parents import CHOICES
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard

ENDS = [("src", pa.string()), ("dst", pa.string())]
# Episodes with an unexplained repost, and whether repair left them so. Shards may repeat them.
INFEASIBLE = pa.schema([("episode", pa.int64()), ("still", pa.bool_())])


@dataclass
class Fit:
    edges: DataFrame
    summary: dict[str, Any]
    pairs: DataFrame | None = None
    parents: DataFrame | None = None
    warnings: list[str] = field(default_factory=list)


def outcome_schema(*scores: tuple[str, pa.DataType]) -> pa.Schema:
    """The outputs of a method's last kernel, whose pairs have these columns of their own."""
    pairs = pa.schema([*ENDS, *scores, ("edge", pa.bool_()), ("repaired", pa.bool_())])
    return frames.several(pairs=pairs, infeasible=INFEASIBLE, parents=CHOICES, counts=frames.COUNTS)


def outcome(
    schema: pa.Schema,
    shard: Shard,
    pairs: dict[str, Array],
    links: Links,
    listed: Array | None = None,
    /,
    **counts: int,
) -> Iterator[pa.Table]:
    """`pairs` has the columns of the schema's, with users in the shard's numbering.

    Only the `listed` ones are given out.
    """
    reposts, edge, repaired = shard.reposts, pairs["edge"], pairs["repaired"]
    before, after = (
        np.unique(
            reposts.episode[~explained(shard, links.repost[e[links.edge]]) & (reposts.before > 0)]
        )
        for e in (edge & ~repaired, edge)
    )
    summed = Counter(counts)
    summed.update(
        edges=int(edge.sum()), repaired=int(repaired.sum()), infeasible=len(before), shards=1
    )
    if listed is not None:
        pairs = {name: column[listed] for name, column in pairs.items()}
    return frames.as_several(
        schema,
        pairs=pa.table({**pairs, **{end: shard.names(pairs[end]) for end in ("src", "dst")}}),
        infeasible=pa.table([before, np.isin(before, after)], schema=INFEASIBLE),
        counts=frames.counts_table(summed),
    )


def conclude(
    trace: Prepared, job: Job, outcomes: DataFrame
) -> tuple[DataFrame, dict[str, Any], Counter[str]]:
    """The outcomes, cached; the figures that every method reports; and the summed counts."""
    with job.clock.stage("edges"):
        outcomes, before, after = keep(outcomes, "edges"), 0, 0
        counts = frames.summed_counts(frames.output(outcomes, "counts"))
        if counts["infeasible"]:
            episodes = frames.output(outcomes, "infeasible").groupBy("episode")
            each = episodes.agg(F.max("still").alias("still"))
            before, after = each.agg(F.count("*"), F.count_if("still")).collect()[0]
    summary = {
        "edges": counts["edges"],
        "repaired_edges": counts["repaired"],
        "feasible_before_repair": 1 - before / trace.counts["episodes"],
        "feasible_after_repair": 1 - after / trace.counts["episodes"],
        "shards": counts["shards"],
    }
    return outcomes, summary, counts


def edges_of(pairs: DataFrame) -> DataFrame:
    return pairs.where("edge").drop("edge")
