"""Lists of small numbers as bytes, seven bits to a byte.

The solver's state crosses between the JVM and Python in every pass. Bytes are copied whole, where
lists would be converted value by value.
"""

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, whole
from cem_spark.compiling import kernel


def packed(bounds: Array, values: Array) -> pa.Array:
    """One binary value for each run of `values`."""
    offsets, data = _pack(bounds.astype(np.int64), values.astype(np.uint32))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(bounds) - 1, buffers)


def unpacked(column: pa.Array | pa.ChunkedArray) -> tuple[Array, Array]:
    """The bounds and the values that `packed` was given."""
    array = whole(column)
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int32)[array.offset : array.offset + len(array) + 1]
    return _unpack(starts.copy(), np.frombuffer(data or b"", np.uint8).copy())


@kernel
def _pack(bounds: Array, values: Array) -> tuple[Array, Array]:
    offsets, data = np.zeros(len(bounds), np.int32), np.empty(5 * len(values), np.uint8)
    filled = 0
    for i in range(len(bounds) - 1):
        for value in values[bounds[i] : bounds[i + 1]]:
            left = int(value)
            while left >= 128:
                data[filled] = left & 127 | 128
                filled, left = filled + 1, left >> 7
            data[filled] = left
            filled += 1
        offsets[i + 1] = filled
    return offsets, data[:filled]


@kernel
def _unpack(offsets: Array, data: Array) -> tuple[Array, Array]:
    bounds = np.zeros(len(offsets), np.int64)
    values = np.empty(offsets[-1] - offsets[0], np.uint32)
    filled = value = shift = 0
    for i in range(len(offsets) - 1):
        for byte in data[offsets[i] : offsets[i + 1]]:
            value |= int(byte & 127) << shift
            shift += 7
            if byte < 128:
                values[filled] = value
                filled, value, shift = filled + 1, 0, 0
        bounds[i + 1] = filled
    return bounds, values[:filled]
