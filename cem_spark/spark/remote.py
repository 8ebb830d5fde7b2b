"""Files under Spark Connect. The server reads the inputs; the client keeps the output folder."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa
from pyarrow import ArrowException, fs
from pyspark.sql import SparkSession

from cem_spark.errors import WINDOWS_ADVICE, InputError, root_cause, worker_errors
from cem_spark.redaction import in_uri
from cem_spark.spark.hadoop import HadoopPath
from cem_spark.spark.listing import listed
from cem_spark.spark.session import is_remote
from cem_spark.spark.storage import Location, Readable, read_files, storage_errors

SCHEME = re.compile(r"[a-z][a-z0-9+.-]*:/")
LOOKS = 8  # tasks, which Spark spreads over the executors


def to_read(spark: SparkSession, path: str) -> Readable:
    _check(path)
    if not is_remote(spark):
        return HadoopPath(spark, path)
    # The server would look for a relative path in its own working folder.
    here = not SCHEME.match(path) and (os.path.exists(path) or glob.glob(path))
    return ServerPath(spark, os.path.abspath(path) if here else path)


def to_write(spark: SparkSession, path: str) -> Location:
    _check(path)
    return ClientPath(spark, path) if is_remote(spark) else HadoopPath(spark, path)


def _check(path: str) -> None:
    if re.match(r"[A-Za-z]:[\\/]|\\\\", path):  # Spark would take its drive for a scheme
        raise InputError(f"{path} is a Windows path. {WINDOWS_ADVICE}")
    if "://" in path and in_uri(path):  # Spark's own log quotes paths, beyond our reach
        raise InputError(
            f"{path} holds a password or a token, which would reach Spark's log. Take it out of "
            "the path, and set it in Hadoop's settings for that store (spark.hadoop.fs...)."
        )


class ServerPath(Readable):
    """Seen through Spark's readers, since the client may have no access of its own."""

    def exists(self) -> bool:
        return listed(self) is not None

    def is_folder(self) -> bool:
        found = listed(self)
        return found is not None and [self.at(uri).name for uri in found] != [self.name]

    def head(self, size: int) -> bytes:
        """Only Spark's reader of lines both decompresses and can stop early."""
        lines = read_files(self.spark, "text", [self.uri], lineSep="\n")
        lines, count = lines.selectExpr(f"substring(binary(value), 1, {size})"), 4096
        while True:
            taken = [bytes(row[0]) for row in lines.take(count)]
            data = b"\n".join(taken)
            if len(taken) < count or len(data) >= size:
                # The last line's end is lost, and in big-endian UTF-16 it is half a character.
                if data.endswith(b"\0") and len(data) % 2:
                    data += b"\n"
                return data[:size]
            count *= 8


class ClientPath(Location):
    def __init__(self, spark: SparkSession, path: str) -> None:
        """Spark gets an absolute path as it was typed: some platforms refuse it with file:."""
        if path.startswith("file:") or not SCHEME.match(path):
            local = os.path.abspath(re.sub("^file:(//)?", "", path))
            self._fs, self._inner_root = fs.LocalFileSystem(), ""
            self._root = "" if os.path.isabs(path) else "file:"
            path = self._root + local
        else:
            self._root = "/".join(path.split("/")[:3])
            try:
                self._fs, inner = fs.FileSystem.from_uri(re.sub("^s3[an]:", "s3:", self._root))
            except (ArrowException, OSError) as error:
                raise InputError(
                    f"Under Spark Connect this machine writes the output's small files, and it "
                    f"cannot reach {path}: {root_cause(error)}. Choose an --out that both it and "
                    "the server can reach, or use spark-submit."
                ) from error
            self._inner_root = inner.strip("/")  # a bucket, a container, or nothing
        super().__init__(spark, path.rstrip("/"))

    @property
    def inner_path(self) -> str:
        """As pyarrow spells it."""
        return self._inner_root + self.uri.removeprefix(self._root)

    def _type(self) -> fs.FileType:
        with storage_errors(f"look for {self}"):
            return self._fs.get_file_info(self.inner_path).type

    def exists(self) -> bool:
        return self._type() != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self._type() == fs.FileType.Directory

    def sizes(self) -> dict[str, int]:
        with storage_errors(f"list {self}"):
            found = (
                self._fs.get_file_info(fs.FileSelector(self.inner_path)) if self.is_folder() else []
            )
        return {entry.base_name: entry.size or 0 for entry in found}

    def head(self, size: int) -> bytes:
        with self._fs.open_input_file(self.inner_path) as file:
            return file.read(min(size, file.size()))

    @contextmanager
    def writer(self) -> Iterator[Callable[[bytes], None]]:
        with storage_errors(f"write {self}"):
            self._make(self.inner_path.rpartition("/")[0])
            with self._fs.open_output_stream(self.inner_path, compression=None) as stream:
                yield stream.write

    def make_folder(self) -> None:
        with storage_errors(f"make {self}"):
            self._make(self.inner_path)

    def _make(self, folder: str) -> None:
        # An object store needs none, and pyarrow would ask for rights on the whole bucket.
        if self.has_folders:
            self._fs.create_dir(folder)

    def delete(self) -> None:
        with storage_errors(f"delete {self}"):
            if self.exists():
                (self._fs.delete_dir if self.is_folder() else self._fs.delete_file)(self.inner_path)

    def rename(self, target: "ClientPath") -> None:
        self._make(target.inner_path.rpartition("/")[0])
        if self.has_folders:
            self._fs.move(self.inner_path, target.inner_path)
        else:  # pyarrow cannot move in Azure's flat namespace, and elsewhere a move is the same
            self._fs.copy_file(self.inner_path, target.inner_path)
            self._fs.delete_file(self.inner_path)


def require_shared(written: Location, folder: Location) -> None:
    """Executors write a result's tables and this process the rest, so they must share `folder`."""
    if is_remote(written.spark) and not ServerPath(written.spark, written.uri).exists():
        raise InputError(
            f"The Spark Connect server does not see the files that this machine writes in "
            f"{folder}. Give --out a place that both can reach (s3a://..., or a shared mount, "
            "as file:/... if the server's plain paths mean HDFS), or use the Python API and write "
            "the DataFrames from there."
        )
    if written.may_be_unshared and not _executors_see(written):
        raise folder.not_shared()


def _executors_see(file: Location) -> bool:
    """Those of the moment. `Location.write_frame` finds out about any that come later."""
    path = str(file)

    def look(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _ in batches:
            yield pa.record_batch([[os.path.exists(path)]], ["seen"])

    looks = file.spark.range(0, LOOKS, 1, LOOKS).mapInArrow(look, "seen boolean")
    with worker_errors():
        return all(row["seen"] for row in looks.collect())
