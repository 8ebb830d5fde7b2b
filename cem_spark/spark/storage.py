"""Files and folders, alike for every URI scheme and every kind of session."""

import copy
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException, PythonException
from pyspark.sql import DataFrame, DataFrameReader, Observation, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError, StorageError, root_cause, worker_errors
from cem_spark.spark.permissions import copy_access, umask_options
from cem_spark.spark.session import setting

Self = TypeVar("Self", bound="Readable")
# A site may have Spark pass over damaged files, which would lose their rows uncounted.
NO_FILE_IS_SKIPPED = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
MOVES_AT_ONCE = 32


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    try:
        with worker_errors():
            yield
    except (Py4JJavaError, PySparkException, OSError) as error:
        if isinstance(error, PythonException) and not re.search(r"\[Errno \d+\]", str(error)):
            raise  # a kernel failed while its rows were written, and the storage is not to blame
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
    return spark.read.options(**NO_FILE_IS_SKIPPED, **(raw if colons else {}))


def escaped(uri: str) -> str:
    """A glob that matches this very path."""
    return re.sub(r"[\\{}\[\]*?]", r"\\\g<0>", uri)


def read_files(
    spark: SparkSession, kind: str, uris: list[str], schema: Any = None, **options: Any
) -> DataFrame:
    """These very files, where Spark's readers would take brackets and stars for a glob."""
    colons = any(":" in re.sub("^[a-z][a-z0-9+.-]*:(//[^/]*)?/", "", uri) for uri in uris)
    odd = [uri for uri in uris if escaped(uri) != uri]
    if colons and odd and len(uris) > 1:  # Spark would read all files once more for each odd one
        raise InputError(
            f"Spark cannot read {odd[0]} together with other files, as their paths have both a "
            "colon and a bracket, a star or a question mark. Rename them."
        )
    paths = uris if colons else list(map(escaped, uris))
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
    """A place to write to."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """What a folder holds, by name."""

    @abstractmethod
    def writer(self) -> AbstractContextManager[Any]:
        """Gives a function that appends bytes to a new file."""

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def delete(self) -> None: ...

    @abstractmethod
    def rename(self, target: Any) -> None:
        """Move a file, or where `has_folders` a folder, to a place that is free."""

    def names(self) -> list[str]:
        return sorted(self.sizes())

    def write_text(self, text: str) -> None:
        with self.writer() as write:
            write(text.encode())

    def take_access_of(self, old: "Location") -> None:
        """Before it replaces `old`, so that nobody can read it who could not read that."""
        if self.is_local and old.exists():
            with storage_errors(f"set the permissions of {self}"):
                copy_access(str(old), str(self))

    @property
    def is_local(self) -> bool:
        return self.uri.startswith(("file:", "/"))

    @property
    def has_folders(self) -> bool:
        """Whether a folder is renamed in one step. On an object store it is only a prefix."""
        return self.is_local or self.uri.startswith(("hdfs:", "viewfs:"))

    def write_frame(self, frame: DataFrame, **options: str) -> None:
        written = Observation() if self.may_be_unshared else None
        if written is not None:
            frame = frame.observe(written, F.count("*").alias("rows"))
        options |= umask_options(self.uri)
        with storage_errors(f"write {self}"):
            frame.write.mode("overwrite").options(**options).parquet(self.uri)
        # An executor with a folder of its own at this path writes there, and reports success.
        if written is not None and self.read_frame(frame.schema).count() < written.get["rows"]:
            raise self.not_shared()

    @property
    def may_be_unshared(self) -> bool:
        """Whether it is a local path, and the executors may be on other machines."""
        master = setting(self.spark, "spark.master") or "local"
        return self.is_local and not master.startswith("local")

    def not_shared(self) -> InputError:
        return InputError(
            f"{self} is a local path, and some executors do not see there what the driver sees. "
            "Give --out a place that all share: hdfs://..., s3a://..., or a folder that is mounted "
            "at the same path on every machine."
        )

    def move_to(self, target: "Location") -> None:
        """Calling it again finishes a move that was cut short."""
        if self.is_folder() and (target.exists() or not self.has_folders):
            target.make_folder()
            target.take_access_of(self)
            # On an object store a move is a copy, which the store makes for many files at once.
            with ThreadPoolExecutor(MOVES_AT_ONCE) as pool:
                list(pool.map(lambda name: (self / name).move_to(target / name), self.names()))
            self.delete()
        elif self.exists():
            target.delete()
            with storage_errors(f"move {self} to {target}"):
                self.rename(target)
