"""Many small rows as the lists of one, which Spark converts and shuffles several times quicker."""

from collections.abc import Iterable

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType

# Spark hands a kernel 10,000 rows at a time, so much longer lists would make huge batches.
ITEMS_PER_ROW = 1000


def lists_of(fields: Iterable[tuple[str, pa.DataType]]) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.list_(kind)) for name, kind in fields]


def union(first: DataFrame, second: DataFrame) -> DataFrame:
    """By name. A list that one side lacks is empty there, and any other column is null."""

    def with_lists_of(other: DataFrame, frame: DataFrame) -> DataFrame:
        # Spark 4.1 takes quadratic time to turn a run of null lists into Arrow.
        absent = [field for field in other.schema if field.name not in frame.columns]
        lists = [field for field in absent if isinstance(field.dataType, ArrayType)]
        return frame.select("*", *(F.array().cast(f.dataType).alias(f.name) for f in lists))

    sides = with_lists_of(second, first), with_lists_of(first, second)
    return sides[0].unionByName(sides[1], allowMissingColumns=True)
