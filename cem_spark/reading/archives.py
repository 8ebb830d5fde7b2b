"""zstd, xz, zip and xlsx files, which Spark cannot unpack. One task reads each as a stream."""

import codecs
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any
from urllib.parse import quote, unquote, urlparse

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError
from cem_spark.reading import records, text, workbooks
from cem_spark.spark import frames
from cem_spark.spark.storage import read_files

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ENDINGS = (".zst", ".zstd", ".xz", ".zip", *workbooks.ENDINGS)
MAX_EXPANSION, ALWAYS_ALLOWED = 200, 256 << 20
MAX_FETCHED = 1 << 30  # a file that is not local reaches its task in one piece
CHUNK = 8 << 20
_HEADS = pa.schema([("member", pa.string()), ("head", pa.binary()), ("error", pa.string())])
_DAMAGE = (EOFError, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, zlib.error, RuntimeError)
Read = Callable[[int], bytes]


@dataclass
class Member:
    """A file inside an archive, which can be looked at like any other."""

    spark: SparkSession
    uri: str  # the archive's
    path: str  # inside it; empty unless it is a zip
    first: bytes  # what `members` fetched

    @property
    def key(self) -> tuple[str, str]:
        return self.uri.rsplit("/", 1)[-1], self.path

    @property
    def name(self) -> str:
        return (self.path or self.uri).rsplit("/", 1)[-1]

    @property
    def is_sheet(self) -> bool:
        return self.uri.lower().endswith(workbooks.ENDINGS)

    def head(self, size: int) -> bytes:
        if size <= text.HEAD or len(self.first) < text.HEAD:
            return self.first[:size]
        return members(self.spark, self.uri, size, self.path)[0].first


def member_path(archive: str, inside: str) -> str:
    """As if the archive were unpacked where it lies, so that its folders still count."""
    return f"{archive.rpartition('/')[0]}/{inside}" if inside else archive


def packed(spark: SparkSession, uris: list[str]) -> DataFrame:
    files = read_files(spark, "binaryFile", uris)
    if all(uri.startswith("file:") for uri in uris):
        return files.select("path", "length")
    if large := files.where(f"length > {MAX_FETCHED}").select("path").take(1):
        raise InputError(
            f"{large[0][0]} is over {MAX_FETCHED >> 30} GB. Split it, or copy it to a local or "
            "mounted folder, where it can be of any size."
        )
    return files.select("path", "length", "content")


def members(spark: SparkSession, uri: str, size: int, only: str | None = None) -> list[Member]:
    def heads(batches: frames.Batches) -> Iterator[pa.Table]:
        try:
            for (_, path), _, read in _streams(batches):
                if only in (None, path):
                    yield pa.table([[path], [read(size)], [None]], schema=_HEADS)
        except InputError as error:
            yield pa.table([[None], [None], [str(error)]], schema=_HEADS)

    found = frames.map_arrow(packed(spark, [uri]), heads, _HEADS).collect()
    for error in filter(None, (row["error"] for row in found)):
        raise InputError(error)
    return [Member(spark, uri, row["member"], bytes(row["head"])) for row in found]


def lines(
    wanted: set[tuple[str, str]], encoding: str, document: bool, batches: frames.Batches
) -> frames.Batches:
    """The `wanted` members as Spark gives other files: bytes by line, or by file."""
    for key, file, read in _streams(batches):
        if key not in wanted:
            continue
        found = [[read(records.MAX_DOCUMENT + 1)]] if document else _split(read, encoding, key[0])
        for some in found:
            paths = pa.repeat(member_path(file, quote(key[1])), len(some))
            yield pa.record_batch([pa.array(some, pa.binary()), paths], ["line", "path"])


def _split(read: Read, encoding: str, name: str) -> Iterator[list[bytes]]:
    chunks: Iterator[bytes] = iter(partial(read, CHUNK), b"")
    if encoding in text.WIDE:
        chunks = (part.encode() for part in codecs.iterdecode(chunks, encoding, "replace"))
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        rest = data[end:]
        if len(rest) > text.MAX_LINE:
            raise text.too_long(name)
        yield data[:end].splitlines()
    yield rest.splitlines()


def _streams(batches: frames.Batches) -> Iterator[tuple[tuple[str, str], str, Read]]:
    """Each member's key, its archive's URI, and its content."""
    for file in (row for batch in batches for row in batch.to_pylist()):
        path = unquote(urlparse(file["path"]).path)
        guard = _Guard(path.rsplit("/", 1)[-1], max(MAX_EXPANSION * file["length"], ALWAYS_ALLOWED))
        with io.BytesIO(file["content"]) if "content" in file else open(path, "rb") as source:
            for member, stream in guard.unharmed(_opened, source, path.lower()):
                with guard.unharmed(stream) as opened:
                    yield (guard.name, member), file["path"], partial(guard.read, opened)


def _opened(source: IO[bytes], path: str) -> list[tuple[str, Callable[[], Any]]]:
    if path.endswith(".xz"):
        return [("", partial(lzma.open, source))]
    if path.endswith(workbooks.ENDINGS):
        return workbooks.sheets(source, path.rpartition("/")[2])
    if not path.endswith(".zip"):
        options = {zstd.DecompressionParameter.window_log_max: 31}  # as `zstd --long=31` writes
        return [("", partial(zstd.open, source, options=options))]
    archive = zipfile.ZipFile(source)
    names = [n for n in archive.namelist() if not n.endswith("/")]
    visible = [n for n in names if not any(part.startswith((".", "_")) for part in n.split("/"))]
    return [(name, partial(archive.open, name)) for name in visible]


@dataclass
class _Guard:
    name: str
    allowed: int  # bytes that the archive may still give

    def unharmed(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is damaged, cut short, encrypted or not what its name says "
                f"({error}). Unpack it yourself, or copy it again."
            ) from None

    def read(self, stream: IO[bytes], size: int) -> bytes:
        data: bytes = self.unharmed(stream.read, min(size, self.allowed + 1))
        self.allowed -= len(data)
        if self.allowed < 0:
            raise InputError(
                f"{self.name} unpacks to over {MAX_EXPANSION} times its size, which no real log "
                "does. If it is sound, unpack it first."
            )
        return data
