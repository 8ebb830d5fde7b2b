"""What a path names: a table at one snapshot, or files that are sure to be committed data."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from cem_spark.errors import InputError, StorageError, root_cause
from cem_spark.progress import log
from cem_spark.reading import lakehouse
from cem_spark.spark.catalog import details
from cem_spark.spark.listing import data_files, hides_data, listed
from cem_spark.spark.remote import to_read
from cem_spark.spark.session import is_remote
from cem_spark.spark.storage import Readable, read_files, storage_errors

TABLE_PREFIX = "table:"
BY_NAME = f"Read it through its catalog, as {TABLE_PREFIX}NAME."


@dataclass
class Origin:
    name: str
    table: DataFrame | None = None
    snapshot: lakehouse.Snapshot | None = None
    files: list[Readable] = field(default_factory=list)

    def stamp(self) -> str | None:
        """Equal only while the content is unchanged. None where that cannot be told."""
        content: object
        if self.table is None:
            content = self._listing(self.files[0].spark, [file.uri for file in self.files])
        elif self.snapshot:
            # A table that is dropped and made again counts its versions anew.
            content = self.snapshot, self.table.dtypes, sorted(self.table.inputFiles())
        elif self._is_table_of_files() and (uris := self.table.inputFiles()):
            listing = self._listing(self.table.sparkSession, [unquote(uri) for uri in uris])
            content = self.table.dtypes, listing
        else:
            return None
        return hashlib.sha256(repr((self.name, content)).encode()).hexdigest()

    def _is_table_of_files(self) -> bool:
        """A view or a database can change while no file does."""
        assert self.table is not None
        about = details(self.table.sparkSession, self.name.removeprefix(TABLE_PREFIX))
        return about.get("Provider", "").lower() in ("parquet", "orc")

    def _listing(self, spark: SparkSession, uris: list[str]) -> list[tuple[str, int, int]]:
        with storage_errors(f"list {self.name}"):
            files = read_files(spark, "binaryFile", uris)
            listing = files.selectExpr("path", "length", "unix_millis(modificationTime)")
            return sorted(tuple(row) for row in listing.collect())


def find(spark: SparkSession, path: str) -> Origin:
    if not path:
        raise InputError("The input's path is empty. Name a file, a folder or a glob.")
    try:
        with lakehouse.jar_errors(spark, path):
            if path.startswith(TABLE_PREFIX):
                return Origin(path, *lakehouse.open_table(spark, path.removeprefix(TABLE_PREFIX)))
            place = to_read(spark, path)
            if _holds(place, "_delta_log"):
                return Origin(path, *lakehouse.open_delta(spark, place.uri))
    except AnalysisException as error:
        raise InputError(f"Cannot read {path}: {root_cause(error)}") from error
    files = _committed(path, data_files(place))
    if hides_data(place, files):
        raise InputError(
            f"{path} has a file of data whose name, or whose folder's, starts with _, and Spark "
            "skips such names. Rename it, or move it away if it is no part of the input."
        )
    if not files:
        where = " that the Spark Connect server can see" if is_remote(spark) else ""
        raise InputError(f"There is no file at {path}{where}. Check the path.")
    return Origin(path, files=files)


def _committed(path: str, files: list[Readable]) -> list[Readable]:
    """A path can lead into a table or a streaming sink, or hold one."""
    # Neither writes plain .json files of data, and a collector's folders of those may be thousands.
    others = [f for f in files if f.name.startswith("part-") or not f.name.endswith(".json")]
    for folder in _folders_above(others or files[:1]):
        if _holds(folder, "_delta_log"):
            _refuse(path, folder, "a Delta", "Name that folder itself, with --since and --until.")
        if _holds(folder, ".hoodie"):
            _refuse(path, folder, "a Hudi", BY_NAME)
        if _is_iceberg(folder):
            _refuse(path, folder, "an Iceberg", BY_NAME)
        if _holds(folder, "_spark_metadata"):
            with storage_errors(f"list {folder}"):  # unescaped, or Spark would not see the log
                logged = folder.spark.read.text(folder.uri).inputFiles()
            names, inside = {uri.rsplit("/", 1)[-1] for uri in logged}, folder.uri + "/"
            kept = [f for f in files if f.name in names or not f.uri.startswith(inside)]
            if len(kept) < len(files):
                log.info(f"skipping {len(files) - len(kept):,} uncommitted files of {folder}")
            files = kept
    return files


def _refuse(path: str, folder: Readable, kind: str, cure: str) -> None:
    raise InputError(
        f"{path} has files of {folder}, {kind} table, whose files also hold deleted rows. {cure}"
    )


def _folders_above(files: list[Readable]) -> Iterator[Readable]:
    """Outermost first. Partitions are too many to ask about, and are no table's root."""
    found: dict[str, Readable] = {}
    for uri, file in {file.uri.rpartition("/")[0]: file for file in files}.items():
        while uri and not uri.endswith(("/", ":")) and uri not in found:
            found[uri], uri = file.at(uri), uri.rpartition("/")[0]
    return (found[uri] for uri in sorted(found) if "=" not in found[uri].name)


def _holds(folder: Readable, name: str) -> bool:
    with suppress(StorageError):  # a user may read a folder and not those above it
        return (folder / name).exists()
    return False


def _is_iceberg(folder: Readable) -> bool:
    return (
        _holds(folder, "metadata")
        and _holds(folder, "data")
        and any(uri.endswith(".metadata.json") for uri in listed(folder / "metadata") or [])
    )
