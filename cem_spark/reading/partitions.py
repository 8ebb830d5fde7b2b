"""Columns that live in the names of folders, such as day=2024-02-01."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from cem_spark.reading.columns import Roles
from cem_spark.reading.platforms import plain
from cem_spark.spark.storage import Readable, read_files

NULL = "__HIVE_DEFAULT_PARTITION__"


def folder_values(path: str) -> dict[str, str | None]:
    """What the folders just above a file say, outermost first."""
    folders, pairs = path.split("/")[:-1], list[tuple[str, str | None]]()
    while folders and "=" in folders[-1][1:]:
        key, _, value = folders.pop().partition("=")
        pairs.insert(0, (unquote(key), None if value == NULL else unquote(value)))
    return dict(pairs)


@dataclass(frozen=True)
class Partitioning:
    base: str = ""
    keys: tuple[str, ...] = ()

    @staticmethod
    def of(file: Readable) -> "Partitioning":
        keys = tuple(folder_values(file.uri))
        return (
            Partitioning(file.uri.rsplit("/", len(keys) + 1)[0], keys) if keys else Partitioning()
        )

    def needed_keys(self, header: Iterable[str], roles: Roles, given: dict[str, str]) -> list[str]:
        """Those that play a role that no column of the files does; for a query, all of them."""
        if not roles.needed:
            return list(self.keys)
        present, wanted = set(map(plain, header)), set(map(plain, given.values()))
        for role, names in {**roles.needed, **roles.optional}.items():
            if role not in given and not present & set(names):
                wanted |= set(names)
        return [key for key in self.keys if plain(key) in wanted - present]

    def read(
        self, spark: SparkSession, kind: str, uris: list[str], schema: StructType, needed: list[str]
    ) -> DataFrame:
        """Parquet or ORC: the files' own columns, and the keys that are `needed`."""
        if not needed:
            return read_files(spark, kind, uris, schema, recursiveFileLookup=True)
        # As text, or Spark would read the user 007 as 7.
        keys = [StructField(key, StringType()) for key in self.keys if key not in schema.names]
        whole = read_files(spark, kind, uris, StructType([*schema, *keys]), basePath=self.base)
        return whole.drop(*(key.name for key in keys if key.name not in needed))


def by_partitioning(
    files: list[Readable], roles: Roles, given: dict[str, str]
) -> dict[Partitioning, list[Readable]]:
    """Files are kept apart only where their folders' names may matter."""
    groups = defaultdict(list)
    for file in files:
        folders = Partitioning.of(file)
        groups[folders if folders.needed_keys([], roles, given) else Partitioning()].append(file)
    return groups
