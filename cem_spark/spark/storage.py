"""Files through Hadoop's file systems, so that every URI scheme Spark knows behaves alike.

This is the one place that holds JVM handles for files: PySpark has no public API for them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from cem_spark.errors import StorageError, root_cause

CHUNK = 8 << 20


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        raise StorageError(
            f"Could not {action}: {root_cause(error)}. Check the path, its permissions and the "
            "free space, then run the same command again."
        ) from error


@dataclass(frozen=True)
class File:
    uri: str
    size: int

    @property
    def name(self) -> str:
        return self.uri.rsplit("/", 1)[-1]


class Location:
    """A file or folder. Nothing here assumes that a rename is atomic."""

    def __init__(self, spark: SparkSession, path: str) -> None:
        self.spark = spark
        self._java = cast(Any, spark.sparkContext._jvm)
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        with storage_errors(f"open {path}"):
            named = self._java.org.apache.hadoop.fs.Path(path)
            self._fs = named.getFileSystem(self._conf)
            if self._fs.getUri().getScheme() == "file" and hasattr(self._fs, "getRawFileSystem"):
                self._fs = self._fs.getRawFileSystem()  # no .crc files to go stale
            self._path = self._fs.makeQualified(named)
            self.uri: str = self._path.toString()

    def __truediv__(self, name: str) -> "Location":
        return self._at(self._java.org.apache.hadoop.fs.Path(self._path, name))

    def __str__(self) -> str:
        return self.uri.removeprefix("file:")

    def _at(self, path: Any) -> "Location":
        other = object.__new__(Location)
        other.__dict__.update(self.__dict__, _path=path, uri=path.toString())
        return other

    def of(self, file: File) -> "Location":
        """A file of the same file system."""
        return self._at(self._java.org.apache.hadoop.fs.Path(file.uri))

    @property
    def pattern(self) -> str:
        """The URI for Spark's readers, which would take brackets and stars for a glob."""
        return literal(self.uri)

    def exists(self) -> bool:
        with storage_errors(f"look for {self}"):
            return bool(self._fs.exists(self._path))

    def is_folder(self) -> bool:
        with storage_errors(f"look for {self}"):
            return bool(self._fs.isDirectory(self._path))

    def names(self) -> list[str]:
        if not self.is_folder():
            return []
        with storage_errors(f"list {self}"):
            return sorted(status.getPath().getName() for status in self._fs.listStatus(self._path))

    def data_files(self) -> list[File]:
        """The files at this path, below it or matching it as a glob. Hidden ones are skipped."""
        with storage_errors(f"list {self}"):
            if self.exists():
                found = [self._fs.getFileStatus(self._path)]
            else:
                found = [s for s in self._fs.globStatus(self._path) or [] if _visible(s)]
            files = []
            while found:
                status = found.pop()
                if status.isDirectory():
                    found += [s for s in self._fs.listStatus(status.getPath()) if _visible(s)]
                else:
                    files.append(File(status.getPath().toString(), status.getLen()))
        return sorted(files, key=lambda file: file.uri)

    def head(self, size: int) -> bytes:
        """The first bytes, decompressed if the file's ending names a codec."""
        codecs = self._java.org.apache.hadoop.io.compress.CompressionCodecFactory(self._conf)
        codec = codecs.getCodec(self._path)
        stream = self._fs.open(self._path)
        try:
            source = stream if codec is None else codec.createInputStream(stream)
            return bytes(source.readNBytes(size))
        finally:
            stream.close()

    def read_text(self) -> str:
        with storage_errors(f"read {self}"):
            return self.head(1 << 30).decode("utf-8", "replace")

    @contextmanager
    def writer(self) -> Iterator[Callable[[bytes], None]]:
        with storage_errors(f"write {self}"):
            stream = self._fs.create(self._path, True)

            def write(data: bytes) -> None:
                for low in range(0, len(data), CHUNK):
                    stream.write(data[low : low + CHUNK])

            try:
                yield write
            finally:
                stream.close()

    def write_text(self, text: str) -> None:
        with self.writer() as write:
            write(text.encode())

    def delete(self) -> None:
        with storage_errors(f"delete {self}"):
            if not self._fs.delete(self._path, True) and self.exists():
                raise StorageError(f"Could not delete {self}. Check its permissions.")

    def move_to(self, target: "Location") -> None:
        """Move file by file, so that calling it again finishes a move that was cut short."""
        if self.is_folder():
            for name in self.names():
                (self / name).move_to(target / name)
            self.delete()
        elif self.exists():
            target.delete()
            with storage_errors(f"move {self} to {target}"):
                self._fs.mkdirs(target._path.getParent())
                if not self._fs.rename(self._path, target._path):
                    raise StorageError(f"Could not move {self} to {target}. Check permissions.")


def literal(uri: str) -> str:
    return "".join("\\" + c if c in "\\{}[]*?" else c for c in uri)


def _visible(status: Any) -> bool:
    return not status.getPath().getName().startswith((".", "_"))
