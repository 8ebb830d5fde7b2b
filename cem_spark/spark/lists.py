"""Many small rows as the lists of one, which Spark converts and shuffles several times quicker."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType

from cem_spark.arrays import Array, flat, narrow, nested, run_starts, whole

# Spark hands a kernel 10,000 rows at a time, so much longer lists would make huge batches.
ITEMS_PER_ROW = 1000
PART = ("part", pa.int32())


def lists_of(fields: Iterable[tuple[str, pa.DataType]]) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.list_(kind)) for name, kind in fields]


def packed(table: pa.Table, part: Array) -> pa.Table:
    """PART, and each column as lists of the rows that go to that part."""
    order = np.argsort(narrow(part), kind="stable")
    part = part[order]
    starts = np.flatnonzero(run_starts(part, np.arange(len(part)) // ITEMS_PER_ROW))
    bounds = np.append(starts, len(part))
    columns = {name: nested(bounds, whole(table[name]).take(order)) for name in table.column_names}
    return pa.table({"part": part[starts], **columns})


def unpacked(table: pa.Table, names: Iterable[str]) -> pa.Table:
    return pa.table({name: flat(table[name])[1] for name in names})


def union(first: DataFrame, second: DataFrame) -> DataFrame:
    """By name. A list that one side lacks is empty there, and any other column is null."""

    def with_lists_of(other: DataFrame, frame: DataFrame) -> DataFrame:
        # Spark 4.1 takes quadratic time to turn a run of null lists into Arrow.
        absent = [field for field in other.schema if field.name not in frame.columns]
        lists = [field for field in absent if isinstance(field.dataType, ArrayType)]
        return frame.select("*", *(F.array().cast(f.dataType).alias(f.name) for f in lists))

    sides = with_lists_of(second, first), with_lists_of(first, second)
    return sides[0].unionByName(sides[1], allowMissingColumns=True)
