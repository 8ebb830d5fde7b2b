"""The one place that decides where a frame is kept, and when it is freed.

A step asks a workspace to keep a frame, and the frame lives as long as that workspace: the run's,
or a scope within it. With an output folder, lost executors cost only time. Without one, frames are
local checkpoints: a loss can then fail the run, but never change its result.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.spark.scratch import Manifest, Scratch
from cem_spark.spark.session import is_remote

MOST_ROWS_IN_MEMORY = 1_000_000  # of a trace; a larger one's caches would only crowd the heap


@dataclass(frozen=True)
class _Kept:
    frame: DataFrame
    is_checkpoint: bool
    free: Callable[[], object]


class Workspace:
    def __init__(self, scratch: Scratch | None = None, trace_rows: int = 0) -> None:
        self.scratch, self.trace_rows = scratch, trace_rows
        self._kept: list[_Kept] = []
        self._scopes: list[Workspace] = []

    def checkpoint(self, frame: DataFrame, name: str) -> DataFrame:
        """Compute `frame` now, once and for all. Its partitions may be split or merged.

        For whatever comes from outside the run, or could come out differently a second time.
        """
        if self.scratch is None:
            return _local_checkpoint(frame, eager=True)
        if self._is_checkpoint(frame):
            return frame
        return self._own(self.scratch, self.scratch.write(frame, name))

    def cache(self, frame: DataFrame) -> DataFrame:
        """Compute `frame` at its first use, and keep its partitions as they are.

        It must follow from checkpoints alone, since lost rows are computed again.
        """
        if self.scratch is None:
            return _local_checkpoint(frame, eager=False)
        is_large = self.trace_rows > MOST_ROWS_IN_MEMORY
        level = StorageLevel.DISK_ONLY if is_large else StorageLevel.MEMORY_AND_DISK_DESER
        # As whole rows: Spark would compress single columns, which takes longer than the query.
        try:
            persisted = frame.select(F.struct("*").alias("whole")).persist(level)
        except PySparkException as error:
            if "NOT_SUPPORTED" not in str(error):
                raise
            return frame  # a serverless platform, which then computes it at each use
        cached = persisted.select("whole.*")
        self._kept.append(_Kept(cached, False, persisted.unpersist))
        return cached

    def carry(self, frame: DataFrame, name: str) -> DataFrame:
        """Keep a frame that the next pass of a loop builds on.

        On classic Spark a cache is enough, since `mapPartitions` cuts the query's plan. Connect
        has no RDDs, so there only a checkpoint keeps the plan from growing with each pass.
        """
        return self.checkpoint(frame, name) if is_remote(frame.sparkSession) else self.cache(frame)

    def scope(self) -> "Workspace":
        """A workspace that ends with its `with` block, or else with this one."""
        inner = Workspace(self.scratch, self.trace_rows)
        self._scopes.append(inner)
        return inner

    def free_all_but(self, *frames: DataFrame) -> None:
        """Checkpoints stay while one of `frames` is only cached, and might need them again."""
        self_contained = all(map(self._is_checkpoint, frames))
        for kept in self._kept[::-1]:
            is_needed = any(kept.frame is frame for frame in frames)
            if not is_needed and (self_contained or not kept.is_checkpoint):
                self._kept = [other for other in self._kept if other is not kept]
                kept.free()

    def close(self) -> None:
        """Leave nothing cached in the session, which may be the caller's."""
        while self._scopes:
            self._scopes.pop().close()
        self.free_all_but()

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with suppress(*([] if error is None else [Exception])):  # Spark itself may be gone
            self.close()

    def save(self, topic: str, key: str, manifest: Manifest) -> None:
        """Leave checkpoints for a retry, in place of the topic's earlier ones."""
        if self.scratch is not None:
            self.scratch.save(topic, key, manifest)

    def load(self, topic: str, key: str) -> Manifest | None:
        """What was saved with this very key, if it is whole."""
        if self.scratch is None or (manifest := self.scratch.load(topic, key)) is None:
            return None
        for frame in manifest.frames.values():
            self._own(self.scratch, frame)
        return manifest

    def _own(self, scratch: Scratch, frame: DataFrame) -> DataFrame:
        self._kept.append(_Kept(frame, True, partial(scratch.free, frame)))
        return frame

    def _is_checkpoint(self, frame: DataFrame) -> bool:
        return any(kept.frame is frame and kept.is_checkpoint for kept in self._kept)


def _local_checkpoint(frame: DataFrame, eager: bool) -> DataFrame:
    """Spark frees its rows once the frame is garbage."""
    if is_remote(frame.sparkSession):
        # Twice, as a shared server is likelier to lose executors. Not in memory: the JVM's default
        # collector can take double what Spark counts for serialised rows, and the server then dies.
        return frame.localCheckpoint(eager, StorageLevel.DISK_ONLY_2)
    return frame.localCheckpoint(eager)
