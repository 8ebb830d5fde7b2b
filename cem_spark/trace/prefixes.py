"""The prefixes of a trace, shard by shard, and how a kernel is run on them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, groups, numbers
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep
from cem_spark.trace.episodes import whole_episodes
from cem_spark.trace.shard import Shard, View, assemble, split

BUCKETS = 1 << 13


def bucket(uid: str) -> Column:
    """Followers are dealt to shards in buckets."""
    return F.expr(f"pmod(hash({uid}), {BUCKETS})")


def kernel_input(episodes: DataFrame, *more: str) -> DataFrame:
    """The columns that `select` reads. Only an author's row needs the episode's name."""
    name = F.expr("if(before = 0, episode, null) as episode")
    columns = dict.fromkeys(["row", "uid", "t", "before", "activity", "reposts", *more])
    return episodes.select(name, bucket("uid").alias("bucket"), *columns)


@dataclass(frozen=True)
class Prefixes:
    frame: DataFrame  # `View.prefixes`, each shard whole in one partition
    count: int

    @staticmethod
    def of(episodes: DataFrame, view: View, shard_of: Array) -> "Prefixes":
        def kernel(batches: frames.Batches) -> Iterator[pa.Table]:
            for table in whole_episodes(batches):
                yield from split(table, view, label_of)

        given, count = (
            kernel_input(episodes, "user", "exposure", *view.totals),
            int(shard_of.max()) + 1,
        )
        label_of = frames.labels(count)[shard_of].astype(np.int32)
        cut = frames.map_arrow(given, kernel, view.prefixes)
        return Prefixes(cut.repartition(count, "shard"), count)

    def kept(self) -> "Prefixes":
        return replace(self, frame=keep(self.frame, "prefixes"))

    def with_shard(self, edges: DataFrame) -> DataFrame:
        """Each edge with the shard of its dst. Only for buckets that were dealt in turn."""
        labels = F.expr(f"array({', '.join(map(str, frames.labels(self.count)))})")
        return edges.withColumn("shard", labels[bucket("dst") % F.lit(self.count)])

    def apply(
        self, kernel: Callable[..., Iterable[pa.Table]], schema: pa.Schema, **others: DataFrame
    ) -> DataFrame:
        """Call `kernel(shard, **tables)` with each shard's rows of the `others`."""
        names = list(others)

        def run(batches: frames.Batches) -> Iterator[pa.Table]:
            for shard, tables in _shards(batches, names):
                yield from kernel(shard, **tables)

        frame = self.frame
        if others:
            if frame.sparkSession.version >= "4.1":  # which then leaves the prefixes in place
                others = {k: own.repartition(self.count, "shard") for k, own in others.items()}
            frame = frames.beside(frame, "shard", **others).repartition(self.count, "shard")
        return frames.map_arrow(frame, run, schema)


def _shards(
    batches: frames.Batches, names: list[str]
) -> Iterator[tuple[Shard, dict[str, pa.Table]]]:
    """Each shard with its rows of the frames beside it. Its prefixes are freed before its use."""
    held = defaultdict[int, list[pa.RecordBatch]](list)
    for batch in batches:
        for number, rows in groups(numbers(batch["shard"])):
            held[number].append(batch if len(rows) == len(batch) else batch.take(rows))
    while held:
        number = min(held)
        table = pa.Table.from_batches(held.pop(number))
        tables = {name: frames.one_side(table, name) for name in names}
        shard = replace(assemble(table), number=number)
        del table
        pa.default_memory_pool().release_unused()
        if len(shard.member) or any(map(len, tables.values())):
            yield shard, tables
