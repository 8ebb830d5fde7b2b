"""pandas and Arrow tables as Spark DataFrames, with every id and time unchanged."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession

from cem_spark.arrays import whole
from cem_spark.errors import InputError
from cem_spark.serialising import table_from_bytes, table_to_bytes
from cem_spark.spark import frames
from cem_spark.spark.schemas import spark_type
from cem_spark.spark.session import is_remote

PIECE_BYTES = 4 << 20


def is_local_table(data: Any) -> bool:
    return isinstance(data, pa.Table | pd.DataFrame)


def as_frame(spark: SparkSession, data: Any) -> DataFrame:
    """`createDataFrame` would read times in the session's zone, and make floats of large ids."""
    _require_matching_client(spark)
    if isinstance(data, pa.Table):
        names, values = data.column_names, list(map(whole, data.columns))
    else:
        data = data.reset_index(drop=not any(data.index.names))
        names, values = list(map(str, data.columns)), [_of_series(own) for _, own in data.items()]
    table = pa.table({f"c{i}": _in_a_type_of_sparks(own) for i, own in enumerate(values)})
    pieces = [(table_to_bytes(piece),) for piece in frames.slices(table, PIECE_BYTES)]

    def unpacked(batches: frames.Batches) -> Iterator[pa.Table]:
        return (table_from_bytes(piece.as_py()) for batch in batches for piece in batch[0])

    packed = spark.createDataFrame(pieces, "piece binary")
    return frames.map_arrow(packed, unpacked, table.schema).toDF(*names)


def _require_matching_client(spark: SparkSession) -> None:
    """To send rows, a client from Spark 4.1 on asks for settings that older servers lack."""
    if is_remote(spark) and spark.version < "4.1" <= pyspark.__version__:
        raise InputError(
            f"PySpark {pyspark.__version__} cannot send a local table to a Connect server of Spark "
            f"{spark.version}. Save it where the server can read it and give its path, or run: "
            f"pip install 'pyspark[connect]=={spark.version}'"
        )


def _of_series(series: Any) -> pa.Array:
    try:
        return whole(pa.array(series, from_pandas=True))
    except (pa.ArrowException, OverflowError):  # it mixes types, or holds objects
        return pa.array(series.astype(object).map(str, na_action="ignore"), "str", from_pandas=True)


def _in_a_type_of_sparks(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_timestamp(values.type):  # as everywhere, a time without a zone is in UTC
        return values.cast(pa.timestamp("us", "UTC"), safe=False)
    try:
        spark_type(values.type)
    except KeyError:
        return pa.array([v if v is None else str(v) for v in values.to_pylist()], pa.string())
    return values.cast(pa.string()) if pa.types.is_large_string(values.type) else values
