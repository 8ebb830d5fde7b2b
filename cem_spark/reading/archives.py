"""zstd, xz, zip and xlsx files, which Spark cannot unpack. One task reads each as a stream."""

import codecs
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any
from urllib.parse import quote

import pyarrow as pa
from pyspark.sql import SparkSession

from cem_spark.errors import InputError
from cem_spark.reading import records, text, workbooks
from cem_spark.reading.raw_files import RawFile, raw_files, read_raw
from cem_spark.spark import frames
from cem_spark.spark.listing import DATA_ENDING, path_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ENDINGS = (".zst", ".zstd", ".xz", ".zip", *workbooks.ENDINGS)
MAX_EXPANSION, ALWAYS_ALLOWED = 200, 256 << 20
CHUNK = 8 << 20
_HEADS = pa.schema(
    [("file", pa.string()), ("member", pa.string()), ("head", pa.binary()), ("error", pa.string())]
)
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

    @property
    def is_hidden_sheet(self) -> bool:
        return self.is_sheet and self.path.endswith(workbooks.HIDDEN)

    def count_lines(self) -> int:
        """Those with anything in them."""
        kernel = partial(lines, {self.key}, "utf-8", False)
        found = read_raw(self.spark, [self.uri]).mapInArrow(kernel, "line binary, path string")
        return found.where("string(line) rlike '[^,\"\ufeff]'").count()

    def head(self, size: int) -> bytes:
        if size <= text.HEAD or len(self.first) < text.HEAD:
            return self.first[:size]
        return members(self.spark, [self.uri], size, self.path)[self.uri][0].first


def member_path(archive: str, inside: str) -> str:
    """As if the archive were unpacked where it lies, so that its folders still count."""
    return f"{archive.rpartition('/')[0]}/{inside}" if inside else archive


def members(
    spark: SparkSession, uris: list[str], size: int, only: str | None = None
) -> dict[str, list[Member]]:
    """What each archive holds, with the first `size` bytes, from one job for all of them."""

    def heads(batches: frames.Batches) -> Iterator[pa.Table]:
        try:
            for (_, member), file, read in _streams(batches):
                if only in (None, member):
                    yield pa.table([[file.path], [member], [read(size)], [None]], schema=_HEADS)
        except InputError as error:
            yield pa.table([[None], [None], [None], [str(error)]], schema=_HEADS)

    rows = frames.map_arrow(read_raw(spark, uris), heads, _HEADS).collect() if uris else []
    for error in sorted(filter(None, (row["error"] for row in rows))):
        raise InputError(error)
    found: dict[str, list[Member]] = {uri: [] for uri in uris}
    uri_of = {path_of(uri): uri for uri in uris}
    for row in rows:
        uri = uri_of[row["file"]]
        found[uri].append(Member(spark, uri, row["member"], bytes(row["head"])))
    return found


def lines(
    wanted: set[tuple[str, str]], encoding: str, document: bool, batches: frames.Batches
) -> frames.Batches:
    """The `wanted` members as Spark gives other files: bytes by line, or by file."""
    for key, file, read in _streams(batches):
        if key not in wanted:
            continue
        found = [[read(records.MAX_DOCUMENT + 1)]] if document else _split(read, encoding, key[0])
        for some in found:
            paths = pa.repeat(member_path(file.uri, quote(key[1])), len(some))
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


def _streams(batches: frames.Batches) -> Iterator[tuple[tuple[str, str], RawFile, Read]]:
    """Each member's key, its archive, and its content."""
    for file in raw_files(batches):
        path = file.path.lower()
        name, allowed = file.path.rsplit("/", 1)[-1], MAX_EXPANSION * file.length
        guard = _Guard(name, max(allowed, ALWAYS_ALLOWED))
        has_index = path.endswith((".zip", *workbooks.ENDINGS))  # at its end
        with file.seekable() if has_index else file.stream as source:
            for member, stream in guard.unharmed(_opened, source, path):
                with guard.unharmed(stream) as opened:
                    yield (name, member), file, partial(guard.read, opened)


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
    return [(name, partial(archive.open, name)) for name in names if not _is_marker(name)]


def _is_marker(path: str) -> bool:
    """Such as _SUCCESS, and what macOS adds. A user's handle may start with _ too."""
    *folders, name = path.split("/")
    is_data = DATA_ENDING.fullmatch(name.rpartition(".")[2])
    in_hidden = any(own.startswith((".", "_")) and not {"@", "="} & set(own) for own in folders)
    return in_hidden or name.startswith(".") or (name.startswith("_") and not is_data)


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
