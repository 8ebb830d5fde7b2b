"""A run's scratch folder: checkpoints as Parquet, and manifests that name some for a retry."""

import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.errors import StorageError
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
class Manifest:
    """What an earlier attempt left for this one."""

    metadata: dict[str, Any]
    frames: dict[str, DataFrame]


class Scratch:
    """`frames/` has the checkpoints, and `saved/TOPIC/` the manifests."""

    def __init__(self, folder: Location) -> None:
        self._frames, self._manifests = folder / "frames", folder / "saved"
        self._in_use: dict[str, DataFrame] = {}  # by the name of their folder
        self._saved: dict[str, set[str]] = {}  # by topic, the folders that a retry would need

    def open(self) -> None:
        """Once the folder is this run's: delete what earlier attempts wrote and did not save."""
        for topic in self._manifests.names():
            entries = [entry for found in self._read(topic) for entry in found["frames"].values()]
            self._saved[topic] = {entry["folder"] for entry in entries}
        self._delete_unless_needed(self._frames.names())

    def write(self, frame: DataFrame, name: str) -> DataFrame:
        # A name is never used twice: a server may still be writing for a client that was killed.
        place = self._frames / f"{name}-{uuid.uuid4().hex}"
        place.write_frame(frame, **PARQUET_OPTIONS)
        self._in_use[place.name] = place.read_frame(frame.schema)
        return self._in_use[place.name]

    def free(self, frame: DataFrame) -> None:
        """Its files go, unless a retry would need them."""
        if name := self._name_of(frame):
            del self._in_use[name]
            self._delete_unless_needed([name])

    def delete(self) -> None:
        self._manifests.delete()
        self._frames.delete()

    def save(self, topic: str, key: str, saved: Manifest) -> None:
        entries: dict[str, dict[str, Any]] = {}
        for role, frame in saved.frames.items():
            place = self._frames / str(self._name_of(frame))
            entries[role] = {"folder": place.name, "files": place.sizes()}
        folder = self._manifests / topic
        earlier = folder.names()
        number = int(earlier[-1]) + 1 if earlier else 0
        manifest = {"key": key, "metadata": saved.metadata, "frames": entries}
        (folder / f"{number:09}").write_text(json.dumps(manifest))
        for name in earlier:  # only now, so that a kill always leaves a whole one
            (folder / name).delete()
        replaced = self._saved.get(topic, set())
        self._saved[topic] = {entry["folder"] for entry in entries.values()}
        self._delete_unless_needed(replaced)

    def load(self, topic: str, key: str) -> Manifest | None:
        for manifest in self._read(topic):
            entries = manifest["frames"]
            if manifest["key"] == key and all(map(self._is_whole, entries.values())):
                for entry in entries.values():
                    self._in_use[entry["folder"]] = (self._frames / entry["folder"]).read_frame()
                frames = {role: self._in_use[entry["folder"]] for role, entry in entries.items()}
                return Manifest(manifest["metadata"], frames)
        return None

    def has_saved(self, topic: str) -> bool:
        return bool((self._manifests / topic).names())

    def is_worth_keeping(self) -> bool:
        return bool(self._manifests.names())

    def _delete_unless_needed(self, names: Iterable[str]) -> None:
        for name in set(names).difference(self._in_use, *self._saved.values()):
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
        in_use = self._in_use.copy()  # a step in the background may be adding to it
        return next((name for name, own in in_use.items() if own is frame), None)
