"""The prefixes of a trace, shard by shard, and how a kernel is run on them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, groups, numbers
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.prefixes import BUCKETS, Content, split
from cem_spark.shards.shard import Shard, assemble
from cem_spark.spark import frames, unions
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.episodes import unnested


@dataclass(frozen=True)
class Prefixes:
    frame: DataFrame  # of `content.schema`
    content: Content
    count: int  # of the shards
    user_count: int
    is_partitioned: bool = False  # each shard is whole in one partition already

    @staticmethod
    def of(
        episodes: DataFrame,
        candidate_filter: CandidateFilter,
        content: Content,
        shard_of: Array,
        user_count: int,
    ) -> "Prefixes":
        def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
            for table in frames.batched(batches):
                yield from split(unnested(table), candidate_filter, content, shard_of)

        frame = frames.map_arrow(episodes.drop("episode"), kernel, content.schema)
        return Prefixes(frame, content, int(shard_of.max()) + 1, user_count)

    def kept_in(self, workspace: Workspace) -> "Prefixes":
        """The same prefixes, cached by shard, for a method that runs several kernels on them."""
        by_shard = frames.partition_by_id(self.frame, "shard", self.count)
        return replace(self, frame=workspace.cache(by_shard), is_partitioned=True)

    def with_shard(self, edges: DataFrame) -> DataFrame:
        """Numbered edges, each with the shard of its dst. Only for shards that are `by_bucket`."""
        return edges.withColumn("shard", F.expr(f"int(pmod(dst, {BUCKETS}) % {self.count})"))

    def apply(
        self, kernel: Callable[..., Iterable[pa.Table]], schema: pa.Schema, **others: DataFrame
    ) -> DataFrame:
        """Call `kernel(shard, **tables)` with each shard's rows of the `others`."""
        tags, content, user_count = list(others), self.content, self.user_count

        def run(batches: frames.Batches) -> Iterator[pa.Table]:
            for shard, tables in _shards(batches, tags, content, user_count):
                yield from kernel(shard, **tables)

        frame = unions.union_with_tags(self.frame, "shard", **others)
        if others or not self.is_partitioned:
            frame = frames.partition_by_id(frame, "shard", self.count)
        return frames.map_arrow(frame, run, schema)


def _shards(
    batches: frames.Batches, tags: list[str], content: Content, user_count: int
) -> Iterator[tuple[Shard, dict[str, pa.Table]]]:
    """Each shard with its rows of the other frames. Its prefixes are freed before its use."""
    held = defaultdict[int, list[pa.RecordBatch]](list)
    for batch in batches:
        for number, rows in groups(numbers(batch["shard"])):
            held[number].append(batch if len(rows) == len(batch) else batch.take(rows))
    for number in sorted(held):
        table = pa.Table.from_batches(held.pop(number))
        tables = {tag: unions.table_with_tag(table, tag) for tag in tags}
        shard = assemble(table, content, user_count)
        del table
        pa.default_memory_pool().release_unused()
        yield shard, tables
