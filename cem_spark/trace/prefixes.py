"""The prefixes of a trace, shard by shard, and how a kernel is run on them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep
from cem_spark.trace.episodes import whole_episodes
from cem_spark.trace.shard import View, assemble, split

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

        given, count = kernel_input(episodes, "user", *view.totals), int(shard_of.max()) + 1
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
            for table in frames.batched(batches, size=1 << 62):
                numbers = pc.unique(table["shard"])
                for number in numbers:
                    own = table.filter(pc.field("shard") == number) if len(numbers) > 1 else table
                    shard = assemble(own.filter(own["episode"].is_valid()) if names else own)
                    shard.number = number.as_py()
                    yield from kernel(shard, **{name: frames.one_side(own, name) for name in names})

        frame = self.frame
        if others:
            if frame.sparkSession.version >= "4.1":  # which then leaves the prefixes in place
                others = {k: own.repartition(self.count, "shard") for k, own in others.items()}
            frame = frames.beside(frame, "shard", **others).repartition(self.count, "shard")
        return frames.map_arrow(frame, run, schema)
