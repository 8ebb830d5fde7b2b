"""Where a run keeps its intermediate DataFrames, alike on classic Spark and on Connect.

A *staged* frame is computed once, and nothing can change its rows afterwards. A *cached* frame
keeps its partitions as they are, and must follow from staged frames alone.
"""

import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import StorageError
from cem_spark.spark.session import is_remote
from cem_spark.spark.storage import Location

PARQUET_OPTIONS = {
    # These files are read whole, so dictionaries and statistics would not repay their cost.
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    # A row may hold megabytes, and a task holds a whole row group in memory.
    "parquet.block.size": str(16 << 20),
    "parquet.page.size.row.check.min": "1",
}


@dataclass(frozen=True)
class Saved:
    """What an earlier attempt left for this one."""

    facts: dict[str, Any]
    frames: dict[str, DataFrame]


class Store:
    """On the executors, for a run without an output folder.

    A local checkpoint has no lineage, so a lost executor can fail the run but never change it.
    Spark frees the rows once their frame is garbage.
    """

    def stage(self, frame: DataFrame, name: str) -> DataFrame:
        """Compute `frame` now. Its partitions may be split or merged."""
        return _local_checkpoint(frame, eager=True)

    def cache(self, frame: DataFrame, bulky: bool = False) -> DataFrame:
        """Compute `frame` at its first use. With a folder, a `bulky` one stays off the heap."""
        return _local_checkpoint(frame, eager=False)

    def release(self, *frames: DataFrame) -> None:
        """Free cached frames, or staged ones from which nothing will be computed again."""

    def save(self, topic: str, key: str, saved: Saved) -> None:
        """Leave facts and staged frames for a retry, in place of the topic's earlier ones."""

    def load(self, topic: str, key: str) -> Saved | None:
        """What was saved with this very key, if it is whole."""
        return None

    def has_saved(self, topic: str) -> bool:
        """Whether anything was saved, with whatever key."""
        return False


def _local_checkpoint(frame: DataFrame, eager: bool) -> DataFrame:
    if is_remote(frame.sparkSession):
        # Twice, as a shared server is likelier to lose executors. Not in memory: the JVM's default
        # collector can take double what Spark counts for serialised rows, and the server then dies.
        return frame.localCheckpoint(eager, StorageLevel.DISK_ONLY_2)
    return frame.localCheckpoint(eager)


class FolderStore(Store):
    """As Parquet in a scratch folder, from which Spark recomputes whatever executors lose.

    `frames/` has the staged frames, and `saved/TOPIC/` the manifests that name some of them.
    """

    def __init__(self, folder: Location) -> None:
        self._frames, self._manifests = folder / "frames", folder / "saved"
        self._staged: dict[str, DataFrame] = {}  # those in use, by the name of their folder
        self._saved: dict[str, set[str]] = {}  # by topic, the folders that a retry would need
        self._cached: list[tuple[DataFrame, DataFrame]] = []  # as given out, and as persisted

    def open(self) -> None:
        """Once the folder is this run's: delete what earlier attempts staged and did not save."""
        for topic in self._manifests.names():
            entries = [entry for found in self._read(topic) for entry in found["frames"].values()]
            self._saved[topic] = {entry["folder"] for entry in entries}
        self._delete_unless_needed(self._frames.names())

    def stage(self, frame: DataFrame, name: str) -> DataFrame:
        # A name is never used twice: a server may still be writing for a client that was killed.
        place = self._frames / f"{name}-{uuid.uuid4().hex}"
        place.write_frame(frame, **PARQUET_OPTIONS)
        self._staged[place.name] = place.read_frame(frame.schema)
        return self._staged[place.name]

    def cache(self, frame: DataFrame, bulky: bool = False) -> DataFrame:
        level = StorageLevel.DISK_ONLY if bulky else StorageLevel.MEMORY_AND_DISK_DESER
        # As whole rows: Spark would compress single columns, which takes longer than the query.
        try:
            persisted = frame.select(F.struct("*").alias("whole")).persist(level)
        except PySparkException as error:
            if "NOT_SUPPORTED" not in str(error):
                raise
            return frame  # a serverless platform, which then computes it at each use
        self._cached.append((persisted.select("whole.*"), persisted))
        return self._cached[-1][0]

    def release(self, *frames: DataFrame) -> None:
        for frame in frames:
            if name := self._name_of(frame):
                del self._staged[name]
                self._delete_unless_needed([name])
            for given, persisted in self._cached:
                if given is frame:
                    persisted.unpersist()
            self._cached = [pair for pair in self._cached if pair[0] is not frame]

    def close(self) -> None:
        """Leave nothing cached in the session, which may be the caller's."""
        self.release(*(given for given, _ in reversed(self._cached)))

    def delete(self) -> None:
        self._manifests.delete()
        self._frames.delete()

    def save(self, topic: str, key: str, saved: Saved) -> None:
        entries: dict[str, dict[str, Any]] = {}
        for role, frame in saved.frames.items():
            place = self._frames / str(self._name_of(frame))
            entries[role] = {"folder": place.name, "files": place.sizes()}
        folder = self._manifests / topic
        earlier = folder.names()
        number = int(earlier[-1]) + 1 if earlier else 0
        manifest = {"key": key, "facts": saved.facts, "frames": entries}
        (folder / f"{number:09}").write_text(json.dumps(manifest))
        for name in earlier:  # only now, so that a kill always leaves a whole one
            (folder / name).delete()
        replaced = self._saved.get(topic, set())
        self._saved[topic] = {entry["folder"] for entry in entries.values()}
        self._delete_unless_needed(replaced)

    def load(self, topic: str, key: str) -> Saved | None:
        for manifest in self._read(topic):
            entries = manifest["frames"]
            if manifest["key"] == key and all(map(self._is_whole, entries.values())):
                for entry in entries.values():
                    self._staged[entry["folder"]] = (self._frames / entry["folder"]).read_frame()
                frames = {role: self._staged[entry["folder"]] for role, entry in entries.items()}
                return Saved(manifest["facts"], frames)
        return None

    def has_saved(self, topic: str) -> bool:
        return bool((self._manifests / topic).names())

    def is_worth_keeping(self) -> bool:
        return bool(self._manifests.names())

    def _delete_unless_needed(self, names: Iterable[str]) -> None:
        for name in set(names).difference(self._staged, *self._saved.values()):
            with suppress(StorageError):  # the scratch folder goes as a whole in the end
                (self._frames / name).delete()

    def _read(self, topic: str) -> list[dict[str, Any]]:
        """The topic's manifests that were not cut short, the latest first."""
        folder = self._manifests / topic
        found = ((folder / name).read_json() for name in reversed(folder.names()))
        return [manifest for manifest in found if manifest is not None]

    def _is_whole(self, entry: dict[str, Any]) -> bool:
        return bool((self._frames / entry["folder"]).sizes() == entry["files"])

    def _name_of(self, frame: DataFrame) -> str | None:
        return next((name for name, staged in self._staged.items() if staged is frame), None)
