"""Dataclasses as JSON records, and tables or arrays as bytes."""

import io
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from cem_spark.arrays import flat, nested, numbers

Arrays = TypeVar("Arrays")


def as_record(instance: Any) -> dict[str, Any]:
    """A field such as `lambda_` loses the underscore that only Python needs."""
    return asdict(instance, dict_factory=lambda items: {k.rstrip("_"): v for k, v in items})


def table_to_bytes(table: pa.Table | pa.RecordBatch) -> bytes:
    sink = io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression=pa.Codec("zstd", 1), use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write(table)
    return sink.getvalue()


def table_from_bytes(data: bytes) -> pa.Table:
    options = pa.ipc.IpcReadOptions(use_threads=False)  # a task has one core
    return pa.ipc.open_stream(pa.py_buffer(data), options=options).read_all()


def arrays_to_bytes(instance: Any) -> bytes:
    """`instance` is a dataclass of NumPy arrays."""
    columns = {
        name: nested(np.array([0, len(values)]), values) for name, values in vars(instance).items()
    }
    return table_to_bytes(pa.table(columns))


def arrays_from_bytes(kind: type[Arrays], data: bytes) -> Arrays:
    table = table_from_bytes(data)
    return kind(**{name: numbers(flat(table[name])[1]) for name in table.column_names})
