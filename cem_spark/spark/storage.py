"""Files and folders, alike for every URI scheme and every kind of session."""

import copy
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from cem_spark.errors import StorageError, root_cause, worker_errors

Self = TypeVar("Self", bound="Readable")


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    try:
        with worker_errors():
            yield
    except (Py4JJavaError, PySparkException, OSError) as error:
        raise StorageError(
            f"Could not {action}: {root_cause(error)}. Check the path, its permissions and the "
            "free space, then run the same command again."
        ) from error


def file_reader(spark: SparkSession, colons: bool) -> DataFrameReader:
    """With `colons`, it skips Hadoop's checksums and globs, which take such a name for a URI."""
    raw = {
        "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
        "fs.file.impl.disable.cache": "true",
        "__globPaths__": "false",
    }
    return spark.read.options(**raw) if colons else spark.read


def read_files(
    spark: SparkSession, kind: str, uris: list[str], schema: Any = None, **options: Any
) -> DataFrame:
    """These very files, where Spark's readers would take brackets and stars for a glob."""
    colons = any(":" in re.sub("^[a-z][a-z0-9+.-]*:(//[^/]*)?/", "", uri) for uri in uris)
    paths = uris if colons else [re.sub(r"[\\{}\[\]*?]", r"\\\g<0>", uri) for uri in uris]
    return file_reader(spark, colons).load(paths, kind, schema, **options)


@dataclass
class Readable(ABC):
    """A file or a folder."""

    spark: SparkSession
    uri: str

    def at(self: Self, uri: str) -> Self:
        """Another place of the same file system."""
        other = copy.copy(self)
        other.uri = uri
        return other

    def __truediv__(self: Self, name: str) -> Self:
        return self.at(f"{self.uri.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.uri.removeprefix("file:")

    @property
    def name(self) -> str:
        return self.uri.rsplit("/", 1)[-1]

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def head(self, size: int) -> bytes:
        """The first bytes, decompressed if the file's ending names a codec."""

    def read_text(self) -> str:
        with storage_errors(f"read {self}"):
            return self.head(1 << 30).decode("utf-8", "replace")

    def read_json(self) -> dict[str, Any] | None:
        """None if the file is absent or was cut short."""
        try:
            value = json.loads(self.read_text()) if self.exists() and not self.is_folder() else None
        except ValueError:
            return None
        return value if isinstance(value, dict) else None

    def read_frame(self, schema: Any = None) -> DataFrame:
        """A known `schema` spares Spark the job that looks for it."""
        with storage_errors(f"read {self}"):
            return read_files(self.spark, "parquet", [self.uri], schema)


class Location(Readable):
    """A place to write to. Nothing here assumes that a rename is atomic."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """What a folder holds, by name."""

    @abstractmethod
    def writer(self) -> AbstractContextManager[Any]:
        """Gives a function that appends bytes to a new file."""

    @abstractmethod
    def delete(self) -> None: ...

    @abstractmethod
    def rename_file(self, target: Any) -> None: ...

    def names(self) -> list[str]:
        return sorted(self.sizes())

    def write_text(self, text: str) -> None:
        with self.writer() as write:
            write(text.encode())

    def write_frame(self, frame: DataFrame, **options: str) -> None:
        with storage_errors(f"write {self}"):
            frame.write.mode("overwrite").options(**options).parquet(self.uri)

    def move_to(self, target: "Location") -> None:
        """Move file by file, so that calling it again finishes a move that was cut short."""
        if self.is_folder():
            for name in self.names():
                (self / name).move_to(target / name)
            self.delete()
        elif self.exists():
            target.delete()
            with storage_errors(f"move {self} to {target}"):
                self.rename_file(target)
