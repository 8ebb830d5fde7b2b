"""The one cleaning step: canonical rows to episodes, with a reason for every row that it drops."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext
from pyspark.sql import DataFrame

from cem_spark.arrays import numbers, with_columns
from cem_spark.erasure.exclusion import Excluded
from cem_spark.reading.canonical import WITHHELD
from cem_spark.spark import frames
from cem_spark.trace.nesting import nest, nested_schema
from cem_spark.trace.ordering import Rules, in_episodes
from cem_spark.trace.recorded_parents import RESOLVED, with_parents

ROWS_IN_A_PARTITION = 2**33  # at most, so that each numbers its rows on its own


def clean(posts: DataFrame, rules: Rules, partitions: int) -> DataFrame:
    """Nested rows; with the RESOLVED columns if the posts have a `via`."""
    recorded = "via" in posts.columns
    schema = nested_schema(*RESOLVED) if recorded else nested_schema()

    def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
        task = TaskContext.get()
        assert task is not None
        for table in frames.whole_partition(batches):
            rows = in_episodes(table, rules, task.partitionId() * ROWS_IN_A_PARTITION)
            rows = with_parents(rows) if recorded else rows
            yield nest(_blanked(rows, rules.excluded) if rules.excluded else rows, schema)

    rows = posts.selectExpr("*", "coalesce(rid, pid) as episode", "rid is not null as repost")
    rows = rows.drop("rid", "recovered").repartition(partitions, "episode")
    return frames.map_arrow(rows, kernel, schema)


def _blanked(rows: pa.Table, excluded: Excluded) -> pa.Table:
    """Dropped rows are stored to be counted, so they must not name an excluded user."""
    theirs, dropped = numbers(rows["excluded"]), numbers(rows["reason"].is_valid())
    hidden = {"uid": theirs}
    for name in ("episode", "pid"):
        hidden[name] = theirs | (dropped & excluded.mentioned_in(rows[name]))
    if "unmatched" in rows.column_names:
        hidden["unmatched"] = excluded.mentioned_in(rows["unmatched"])
    blanked = {name: pc.if_else(mask, WITHHELD, rows[name]) for name, mask in hidden.items()}
    return with_columns(rows, blanked)
