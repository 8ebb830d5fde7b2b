"""Files under classic Spark, through the JVM: PySpark has no public API for them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from cem_spark.errors import StorageError
from cem_spark.spark.permissions import umask_options
from cem_spark.spark.storage import Location, storage_errors

CHUNK = 8 << 20


class HadoopPath(Location):
    def __init__(self, spark: SparkSession, path: str) -> None:
        java: Any = spark._jvm
        self._hadoop, self._to_path = java.org.apache.hadoop, java.org.apache.hadoop.fs.Path
        self._commons_io = java.org.apache.commons.io
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        if re.match("[^/]*:(?!/)", path) and not path.startswith("file:"):
            path = "./" + path  # a name with a colon, not a scheme
        with storage_errors(f"open {path}"):
            self._fs = self._to_path(path).getFileSystem(self._conf)
            if options := umask_options(self._fs.getUri().toString()):
                for key, value in options.items():
                    self._conf.set(key, value)
                self._fs = self._to_path(path).getFileSystem(self._conf)
            if self._fs.getUri().getScheme() == "file" and hasattr(self._fs, "getRawFileSystem"):
                self._fs = self._fs.getRawFileSystem()  # no .crc files to go stale
            super().__init__(spark, self._fs.makeQualified(self._to_path(path)).toString())

    @property
    def _path(self) -> Any:
        return self._to_path(self.uri)

    def exists(self) -> bool:
        with storage_errors(f"look for {self}"):
            return bool(self._fs.exists(self._path))

    def is_folder(self) -> bool:
        with storage_errors(f"look for {self}"):
            return bool(self._fs.isDirectory(self._path))

    def sizes(self) -> dict[str, int]:
        with storage_errors(f"list {self}"):
            found = self._fs.listStatus(self._path) if self.is_folder() else []
            return {status.getPath().getName(): status.getLen() for status in found}

    def head(self, size: int) -> bytes:
        codec = self._hadoop.io.compress.CompressionCodecFactory(self._conf).getCodec(self._path)
        stream = self._fs.open(self._path)
        try:
            source = stream if codec is None else codec.createInputStream(stream)
            # Java 8 has no readNBytes, and some platforms still run it.
            first = self._commons_io.input.BoundedInputStream(source, size)
            return bytes(self._commons_io.IOUtils.toByteArray(first))
        finally:
            stream.close()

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

    def take_access_of(self, old: Any) -> None:
        super().take_access_of(old)
        if self.uri.startswith("hdfs:") and old.exists():
            with storage_errors(f"set the permissions of {self}"):
                self._fs.setPermission(
                    self._path, self._fs.getFileStatus(old._path).getPermission()
                )

    def make_folder(self) -> None:
        with storage_errors(f"make {self}"):
            self._fs.mkdirs(self._path)

    def delete(self) -> None:
        with storage_errors(f"delete {self}"):
            if not self._fs.delete(self._path, True) and self.exists():
                raise StorageError(f"Could not delete {self}. Check its permissions.")

    def rename(self, target: "HadoopPath") -> None:
        self._fs.mkdirs(target._path.getParent())
        if not self._fs.rename(self._path, target._path):
            raise StorageError(f"Could not move {self} to {target}. Check permissions.")
