"""Dataclasses as JSON records, and tables or arrays as bytes."""

import io
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

Arrays = TypeVar("Arrays")


def as_record(instance: Any) -> dict[str, Any]:
    """A field such as `lambda_` loses the underscore that only Python needs."""
    return asdict(instance, dict_factory=lambda items: {k.rstrip("_"): v for k, v in items})


def table_to_bytes(table: pa.Table | pa.RecordBatch) -> bytes:
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)
    return sink.getvalue()


def table_from_bytes(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(data)).read_all()


def arrays_to_bytes(instance: Any) -> bytes:
    """`instance` is a dataclass of NumPy arrays."""
    sink = io.BytesIO()
    np.savez(sink, **vars(instance))
    return sink.getvalue()


def arrays_from_bytes(kind: type[Arrays], data: bytes) -> Arrays:
    return kind(**np.load(io.BytesIO(data)))
