"""What a kernel counts along the way: a dataclass of integers, a few rows of it for each shard."""

from dataclasses import fields
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, Row

Counters = TypeVar("Counters")


def schema_of(kind: Any) -> pa.Schema:
    return pa.schema([(field.name, pa.int64()) for field in fields(kind)])


def as_table(counted: Any) -> pa.Table:
    return pa.Table.from_pylist([vars(counted)], schema_of(counted))


def total(kind: type[Counters], counters: DataFrame) -> Counters:
    return summed(kind, counters.collect())


def summed(kind: type[Counters], rows: list[Row]) -> Counters:
    return kind(**{name: sum(row[name] for row in rows) for name in schema_of(kind).names})
