"""The prefixes of a trace, shard by shard, and how a kernel is run on them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, groups, numbers
from cem_spark.spark import frames, unions
from cem_spark.spark.store import Store
from cem_spark.trace.episodes import whole_episodes
from cem_spark.trace.prefixes import cut, fields_of
from cem_spark.trace.recorded import RECORDED
from cem_spark.trace.shard import Shard, assemble
from cem_spark.trace.views import View

BUCKETS = 1 << 13


def bucket(uid: str) -> Column:
    """Followers are dealt to shards in buckets."""
    return F.expr(f"pmod(hash({uid}), {BUCKETS})")


def kernel_input(episodes: DataFrame, *more: str) -> DataFrame:
    """The columns that `select` reads. Only an author's row needs the episode's name.

    Without profiles, their counts are null.
    """
    name = F.expr("if(before = 0, episode, null) as episode")
    columns = dict.fromkeys(["row", "uid", "t", "before", "activity", "reposts", *more])
    columns |= dict.fromkeys(name for name in RECORDED.names if name in episodes.columns)
    present = [c if c in episodes.columns else F.expr(f"bigint(null) as {c}") for c in columns]
    return episodes.select(name, bucket("uid").alias("bucket"), *present)


@dataclass(frozen=True)
class Prefixes:
    frame: DataFrame  # PREFIXES or TIMED_PREFIXES
    count: int  # of the shards
    is_cached: bool = False  # then each shard is whole in one partition already

    @staticmethod
    def of(episodes: DataFrame, view: View, schema: pa.Schema, shard_of: Array) -> "Prefixes":
        def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
            for table in whole_episodes(batches):
                yield from cut(table, view, schema, shard_of)

        given = kernel_input(episodes, "exposure", *fields_of(schema, "users"))
        return Prefixes(frames.map_arrow(given, kernel, schema), int(shard_of.max()) + 1)

    def cached(self, store: Store, bulky: bool = False) -> "Prefixes":
        by_shard = frames.partition_by_id(self.frame, "shard", self.count)
        return Prefixes(store.cache(by_shard, bulky), self.count, is_cached=True)

    def with_shard(self, edges: DataFrame) -> DataFrame:
        """Each edge with the shard of its dst. Only for buckets that were dealt in turn."""
        return edges.withColumn("shard", bucket("dst") % F.lit(self.count))

    def apply(
        self, kernel: Callable[..., Iterable[pa.Table]], schema: pa.Schema, **others: DataFrame
    ) -> DataFrame:
        """Call `kernel(shard, **tables)` with each shard's rows of the `others`."""
        tags = list(others)

        def run(batches: frames.Batches) -> Iterator[pa.Table]:
            for shard, tables in _shards(batches, tags):
                yield from kernel(shard, **tables)

        frame = unions.union_with_tags(self.frame, "shard", **others) if others else self.frame
        if others or not self.is_cached:
            frame = frames.partition_by_id(frame, "shard", self.count)
        return frames.map_arrow(frame, run, schema)


def _shards(
    batches: frames.Batches, tags: list[str]
) -> Iterator[tuple[Shard, dict[str, pa.Table]]]:
    """Each shard with its rows of the other frames. Its prefixes are freed before its use."""
    held = defaultdict[int, list[pa.RecordBatch]](list)
    for batch in batches:
        for number, rows in groups(numbers(batch["shard"])):
            held[number].append(batch if len(rows) == len(batch) else batch.take(rows))
    for number in sorted(held):
        table = pa.Table.from_batches(held.pop(number))
        tables = {tag: unions.table_with_tag(table, tag) for tag in tags}
        shard = assemble(table, number)
        del table
        pa.default_memory_pool().release_unused()
        if len(shard.member) or any(map(len, tables.values())):
            yield shard, tables
