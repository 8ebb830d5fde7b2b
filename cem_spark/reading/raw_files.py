"""Files as open streams in a task, on any file system and without holding one in memory."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from pathlib import PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from cem_spark.reading.lines import by_file
from cem_spark.spark.frames import Batches
from cem_spark.spark.listing import path_of
from cem_spark.spark.storage import read_files

# Hadoop's way to read a file as it is, in one task, whatever codec its ending names.
PASS_THROUGH = "org.apache.hadoop.io.compress.PassthroughCodec"
# The setting's documented name, and the one that it has in the shaded Hadoop that Spark ships.
ITS_ENDING = (
    "io.compress.passthrough.extension",
    "org.apache.hadoop.shaded.io.compress.passthrough.extension",
)


def is_local(uri: str) -> bool:
    return uri.startswith("file:")


def read_raw(spark: SparkSession, uris: list[str]) -> DataFrame:
    """For `raw_files`. A task opens a local file itself; any other comes to it in pieces."""
    if all(map(is_local, uris)):
        files = read_files(spark, "binaryFile", uris)
        return files.selectExpr("_metadata.file_path as path", "length")

    # Spark's reader of whole files holds each in memory. Its reader of lines streams, and loses
    # nothing but the line breaks.
    def pieces(ending: str) -> DataFrame:
        as_it_is = {
            "io.compression.codecs": PASS_THROUGH,
            **dict.fromkeys(ITS_ENDING, ending.lower()),
        }
        own = [uri for uri in uris if PurePosixPath(uri).suffix == ending]
        return read_files(spark, "text", own, lineSep="\n", **as_it_is).selectExpr(
            "_metadata.file_path as path", "_metadata.file_size as length", "binary(value) as piece"
        )

    return reduce(
        lambda a, b: a.union(b), map(pieces, sorted({PurePosixPath(u).suffix for u in uris}))
    )


@dataclass(frozen=True)
class RawFile:
    uri: str
    length: int
    stream: IO[bytes]

    @property
    def path(self) -> str:
        return path_of(unquote(self.uri))

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """A file that came in pieces is copied to the task's disk."""
        if self.stream.seekable():
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self.stream, copy)
            copy.seek(0)
            yield copy


def raw_files(batches: Batches) -> Iterator[RawFile]:
    """From the rows of `read_raw`. Each is open until the next is asked for."""
    for uri, parts in by_file(batches):
        first = next(parts)
        length = first["length"][0].as_py()
        if "piece" in first.schema.names:
            yield RawFile(uri, length, io.BufferedReader(_Joined(chain([first], parts), length)))
        else:
            with open(path_of(unquote(uri)), "rb") as stream:
                yield RawFile(uri, length, stream)


class _Joined(io.RawIOBase):
    """A file's pieces with the line breaks put back. Its length says if it ended with one."""

    def __init__(self, parts: Batches, length: int) -> None:
        self._parts, self._left, self._held = parts, length, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._held and (part := next(self._parts, None)) is not None:
            data = b"\n".join([*part["piece"].to_pylist(), b""])
            self._held = memoryview(data)[: self._left]
            self._left -= len(self._held)
        size = min(len(buffer), len(self._held))
        buffer[:size], self._held = self._held[:size], self._held[size:]
        return size
