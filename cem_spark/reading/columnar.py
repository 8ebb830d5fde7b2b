"""Parquet and ORC files, in groups that each have one schema."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql.types import StructField, StructType

from cem_spark.errors import InputError, full_text
from cem_spark.reading.raw_files import raw_files, read_raw
from cem_spark.spark import frames, tuning
from cem_spark.spark.listing import path_of
from cem_spark.spark.schemas import spark_type
from cem_spark.spark.storage import read_files

NANOS = "spark.sql.legacy.parquet.nanosAsLong"
UNKNOWN_TYPE = re.compile(
    "PARQUET_TYPE_|UNSUPPORTED_TIME_TYPE|Illegal Parquet type|Unsupported Parquet type"
)
_FOOTERS = pa.schema([("path", pa.string()), ("schema", pa.string())])
Groups = dict[StructType, list[str]]


def by_schema(spark: SparkSession, kind: str, uris: list[str], settings: ExitStack) -> Groups:
    """One merged schema would turn a renamed column into nulls, and fail on a changed type."""

    def schema_of(some: list[str]) -> StructType:
        return read_files(spark, kind, some, recursiveFileLookup=True, mergeSchema=True).schema

    try:
        return _with_nanoseconds(spark, lambda: _halved(schema_of, uris), settings)
    except (PySparkException, Py4JJavaError) as error:  # Spark 3.5 does not unwrap it
        if not UNKNOWN_TYPE.search(full_text(error)):
            raise
    return _by_footers(spark, uris)


def _halved(schema_of: Callable[[list[str]], StructType], uris: list[str]) -> Groups:
    """Spark gives one schema for many files, so a change is found by halving them."""
    first = schema_of(uris[:1])
    try:
        merged = schema_of(uris) if len(uris) > 1 else first
        if set(merged.names) == set(first.names):
            return {merged: uris}
    except (PySparkException, Py4JJavaError) as error:
        if not re.search("CANNOT_MERGE|Failed merging|Failed to merge", full_text(error)):
            raise
    groups, middle = defaultdict[StructType, list[str]](list), len(uris) // 2
    for half in (uris[:middle], uris[middle:]):
        for schema, own in _halved(schema_of, half).items():
            groups[schema] += own
    return groups


def _by_footers(spark: SparkSession, uris: list[str]) -> Groups:
    """Without the columns of a type that Spark lacks, such as a time of day."""
    uri_of, groups = {path_of(uri): uri for uri in uris}, defaultdict(list)
    for path, schema in sorted(
        frames.map_arrow(read_raw(spark, uris), _footers, _FOOTERS).collect()
    ):
        groups[StructType.fromJson(json.loads(schema))].append(uri_of[path])
    return groups


def _footers(batches: frames.Batches) -> Iterator[pa.Table]:
    for file in raw_files(batches):
        with file.seekable() as stream:
            found = pq.ParquetFile(stream).schema_arrow
        fields = []
        for field in found:
            with suppress(KeyError):
                fields.append(StructField(field.name, spark_type(_as_stored(field.type))))
        yield pa.table([[file.path], [StructType(fields).json()]], schema=_FOOTERS)


def _as_stored(kind: pa.DataType) -> pa.DataType:
    return pa.int64() if pa.types.is_timestamp(kind) and kind.unit == "ns" else kind


def _with_nanoseconds(
    spark: SparkSession, read: Callable[[], Groups], settings: ExitStack
) -> Groups:
    try:
        return read()
    except (PySparkException, Py4JJavaError) as error:
        if "NANOS" not in full_text(error):
            raise
    # pandas writes nanosecond timestamps, for which Spark has a setting but no option.
    try:
        settings.enter_context(tuning.overridden(spark, NANOS, "true"))
    except PySparkException as error:
        raise InputError(
            f"The Parquet files have times in nanoseconds, which need {NANOS}, and this platform "
            "does not let it be set. Save them in microseconds (pandas: coerce_timestamps='us')."
        ) from error
    return read()
