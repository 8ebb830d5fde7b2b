"""Columns that live in the names of folders, such as day=2024-02-01."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from cem_spark.reading.columns import Roles
from cem_spark.reading.platforms import plain
from cem_spark.spark.storage import Readable, read_files


@dataclass(frozen=True)
class Partitioning:
    base: str = ""
    keys: tuple[str, ...] = ()

    @staticmethod
    def of(file: Readable) -> "Partitioning":
        folders, keys = file.uri.split("/")[:-1], list[str]()
        while folders and "=" in folders[-1][1:]:
            keys.insert(0, unquote(folders.pop().partition("=")[0]))
        return Partitioning("/".join(folders), tuple(keys)) if keys else Partitioning()

    def lends(self, header: Iterable[str], roles: Roles, given: dict[str, str]) -> bool:
        """Whether a key plays a role that no column of the files does."""
        return bool(self._lent(header, roles, given))

    def _lent(self, header: Iterable[str], roles: Roles, given: dict[str, str]) -> list[str]:
        present, wanted = set(map(plain, header)), set(map(plain, given.values()))
        for role, names in {**roles.needed, **roles.optional}.items():
            if role not in given and not present & set(names):
                wanted |= set(names)
        return [key for key in self.keys if plain(key) in wanted - present]

    def read(
        self,
        spark: SparkSession,
        kind: str,
        uris: list[str],
        roles: Roles,
        given: dict[str, str],
        **options: Any,
    ) -> DataFrame:
        """The files' own columns, and the keys that are lent to them."""
        frame = read_files(spark, kind, uris, recursiveFileLookup=True, **options)
        lent = self._lent(frame.columns, roles, given)
        if not lent:
            return frame
        # As text, or Spark would read the user 007 as 7.
        keys = [StructField(key, StringType()) for key in self.keys if key not in frame.columns]
        schema = StructType([*frame.schema, *keys])
        whole = read_files(spark, kind, uris, schema, basePath=self.base, **options)
        return whole.drop(*(key.name for key in keys if key.name not in lent))


def by_partitioning(
    files: list[Readable], roles: Roles, given: dict[str, str]
) -> dict[Partitioning, list[Readable]]:
    """Files are kept apart only where their folders' names may matter."""
    groups = defaultdict(list)
    for file in files:
        own = Partitioning.of(file)
        groups[own if own.lends([], roles, given) else Partitioning()].append(file)
    return groups
