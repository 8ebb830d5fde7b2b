"""Arrow's schemas, which the kernels declare, beside Spark's."""

import pyarrow as pa
from pyspark.sql import types

_SIMPLE = {
    pa.bool_(): types.BooleanType(),
    pa.int8(): types.ByteType(),
    pa.int16(): types.ShortType(),
    pa.int32(): types.IntegerType(),
    pa.int64(): types.LongType(),
    pa.float32(): types.FloatType(),
    pa.date32(): types.DateType(),
    pa.large_string(): types.StringType(),
    pa.float64(): types.DoubleType(),
    pa.string(): types.StringType(),
    pa.binary(): types.BinaryType(),
}


def to_spark(schema: pa.Schema | pa.StructType) -> types.StructType:
    return types.StructType([types.StructField(f.name, spark_type(f.type)) for f in schema])


def spark_type(kind: pa.DataType) -> types.DataType:
    """Raises KeyError for a type that Spark lacks."""
    if pa.types.is_timestamp(kind):
        return types.TimestampType() if kind.tz else types.TimestampNTZType()
    if pa.types.is_decimal128(kind):
        return types.DecimalType(kind.precision, kind.scale)
    if pa.types.is_dictionary(kind):
        return spark_type(kind.value_type)
    if pa.types.is_struct(kind):
        return to_spark(kind)
    if pa.types.is_list(kind):
        return types.ArrayType(spark_type(kind.value_type))
    return _SIMPLE[kind]


def with_ordinary_types(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Spark may send types that no kernel expects.

    Under `useLargeVarTypes`, text and bytes are large. Timestamps carry the session's zone, which
    Arrow may not know (GMT+8, PST), and which does not change the instant.
    """
    schema = pa.schema([field.with_type(_ordinary(field.type)) for field in batch.schema])
    if schema == batch.schema:
        return batch
    columns = [column.cast(field.type) for column, field in zip(batch.columns, schema, strict=True)]
    return pa.record_batch(columns, schema=schema)


def _ordinary(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_ordinary(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_ordinary(kind.value_type)))
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_large_string(kind):
        return pa.string()
    return pa.binary() if pa.types.is_large_binary(kind) else kind
