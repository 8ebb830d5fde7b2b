"""Tagged unions, with which one kernel takes or gives several tables.

Each table is a struct column, named by its tag. A row fills one of them, and the others are null.
"""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import struct_of, table_of
from cem_spark.spark import lists


def tagged_union(**schemas: pa.Schema) -> pa.Schema:
    return pa.schema([(tag, pa.struct(list(schema))) for tag, schema in schemas.items()])


def tagged_rows(union: pa.Schema, **tables: pa.Table) -> Iterator[pa.Table]:
    """What a kernel yields for each of these tables."""
    for tag, table in tables.items():
        kind = union.field(tag).type
        columns = {field.name: pa.nulls(len(table), field.type) for field in union}
        columns[tag] = struct_of(table.select([field.name for field in kind])).cast(kind)
        yield pa.table(columns, schema=union)


def select_tag(frame: DataFrame, tag: str) -> DataFrame:
    """One of a kernel's outputs."""
    return frame.where(f"{tag} is not null").select(f"{tag}.*")


def union_with_tags(frame: DataFrame, key: str, **others: DataFrame) -> DataFrame:
    """A kernel's inputs: `frame`'s rows as they are, then the others' under their tags.

    All keep `key` as a column of its own, to partition by.
    """
    for tag, other in others.items():
        row = F.struct(*(column for column in other.columns if column != key)).alias(tag)
        frame = lists.union(frame, other.select(key, row))
    return frame


def table_with_tag(table: pa.Table, tag: str) -> pa.Table:
    """One of a kernel's inputs."""
    return table_of(table[tag].drop_null())
