"""Small NumPy and Arrow tools that the kernels share."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cem_spark.compiling import kernel

Array = NDArray[Any]


def whole(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(values, pa.ChunkedArray):
        return values
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()


def end_to_end(*columns: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for own in columns for chunk in own.chunks], columns[0].type)


def numbers(values: pa.Array | pa.ChunkedArray) -> Array:
    """A writable copy, since read-only arrays would compile every kernel a second time."""
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    return np.concatenate([c.to_numpy(zero_copy_only=False) for c in chunks or [whole(values)]])


def encode(texts: pa.Array | pa.ChunkedArray) -> tuple[Array, pa.Array]:
    """Integer codes in order of first appearance, and the distinct texts they stand for."""
    encoded = pc.dictionary_encode(whole(texts))
    return numbers(encoded.indices), encoded.dictionary


def positions(values: pa.Array | pa.ChunkedArray, among: pa.Array | pa.ChunkedArray) -> Array:
    """Where each value first is in `among`, or -1."""
    return numbers(pc.index_in(values, value_set=whole(among)).fill_null(-1))


def positions_within(group: Array, texts: pa.ChunkedArray, among: pa.ChunkedArray) -> Array:
    """For each row, the first row of its `group` whose `among` is its text, or -1."""
    code, distinct = encode(among)
    wanted, base = positions(texts, distinct), group.astype(np.int64) * len(distinct)
    keys, first = np.unique(base + code, return_index=True)
    found = np.minimum(np.searchsorted(keys, base + wanted), len(keys) - 1)
    return np.where((wanted >= 0) & (keys[found] == base + wanted), first[found], -1)


def stable_hash(texts: pa.Array | pa.ChunkedArray) -> Array:
    """A non-negative 63-bit hash of each text: the same on every machine and in every release."""
    array = whole(texts).fill_null("").cast(pa.large_string())
    if len(array) == 0:
        return np.empty(0, np.int64)
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return _fnv(bounds.copy(), np.frombuffer(data or b"", np.uint8).copy())


@kernel
def _fnv(bounds: Array, data: Array) -> Array:
    hashes = np.empty(len(bounds) - 1, np.int64)
    for i in range(len(hashes)):
        h = np.uint64(0xCBF29CE484222325)
        for k in range(bounds[i], bounds[i + 1]):
            h = (h ^ np.uint64(data[k])) * np.uint64(0x100000001B3)
        # FNV alone leaves similar ids with similar bits.
        h = (h ^ (h >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        hashes[i] = (h ^ (h >> np.uint64(29))) >> np.uint64(1)
    return hashes


def run_starts(*keys: Array) -> Array:
    """True where a row of sorted keys differs from the row before."""
    starts = np.zeros(len(keys[0]), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def first_seen(values: pa.Array | pa.ChunkedArray) -> Array:
    """True where a value has not occurred before."""
    return np.equal(positions(values, values), np.arange(len(values)))


def run_bounds(*keys: Array) -> Array:
    """Offsets of the runs of sorted keys, with the total length last."""
    return np.append(np.flatnonzero(run_starts(*keys)), len(keys[0]))


def latest(marks: Array) -> Array:
    """For each position, the nearest marked position at or before it."""
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks)), 0))


def offsets_of(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(low: Array, high: Array) -> Array:
    """The ranges low[k]..high[k], end to end."""
    sizes = np.maximum(high - low, 0)
    bounds = offsets_of(sizes)
    return np.arange(bounds[-1]) + np.repeat(low - bounds[:-1], sizes)


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each label with its positions, ascending."""
    order = np.argsort(narrow(labels), kind="stable")
    bounds = run_bounds(labels[order])
    for low, high in zip(bounds[:-1], bounds[1:], strict=True):
        yield int(labels[order[low]]), order[low:high]


def narrow(values: Array) -> Array:
    """Non-negative integers in the smallest type that holds them."""
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))


def sum_by(labels: Array, values: Array, size: int) -> Array:
    """Exact integer sums by label: the same in any order, which float sums are not."""
    totals = np.zeros(size, np.int64)
    np.add.at(totals, labels, values.astype(np.int64))
    return totals


def sums_by(table: pa.Table, *keys: str) -> pa.Table:
    """A row for each distinct value of the `keys`, with the sums of all other columns."""
    summed = [(name, "sum") for name in table.column_names if name not in keys]
    sums = table.group_by(list(keys), use_threads=False).aggregate(summed)  # a task has one core
    return sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names])


def with_columns(table: pa.Table, columns: dict[str, Any]) -> pa.Table:
    """They take the place of any that have their names."""
    return pa.table({**{name: table[name] for name in table.column_names}, **columns})


def struct_of(table: pa.Table) -> pa.StructArray:
    return pa.StructArray.from_arrays([whole(c) for c in table.columns], table.column_names)


def table_of(structs: pa.Array | pa.ChunkedArray) -> pa.Table:
    return pa.table(structs.flatten(), names=[field.name for field in structs.type])


def nested(bounds: Array, values: Array | pa.Array) -> pa.ListArray:
    """A list column, cut from `values` at `bounds`."""
    return pa.ListArray.from_arrays(pa.array(bounds, pa.int32()), values)


def lengths(lists: pa.Array | pa.ChunkedArray) -> Array:
    return numbers(pc.list_value_length(lists))


def flat(lists: pa.Array | pa.ChunkedArray) -> tuple[Array, pa.Array]:
    """The bounds and the values of a list column."""
    return offsets_of(lengths(lists)), whole(pc.list_flatten(lists))


def as_binary(bounds: Array, values: Array) -> pa.Array:
    """Lists of int32 as a column of bytes, which Spark moves whole and not value by value."""
    buffers = (4 * bounds).astype(np.int32), values.astype(np.int32, copy=False)
    return pa.Array.from_buffers(pa.binary(), len(bounds) - 1, [None, *map(pa.py_buffer, buffers)])


def from_binary(column: pa.Array | pa.ChunkedArray) -> tuple[Array, Array]:
    """The bounds and the values that `as_binary` was given."""
    array = whole(column)
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
    return (bounds - bounds[0]) // 4, np.frombuffer(data[bounds[0] : bounds[-1]], np.int32)


class Lists(NamedTuple):
    """List k is values[bounds[k] : bounds[k + 1]]."""

    bounds: Array
    values: Array


def owners(bounds: Array) -> Array:
    """For each value, which of the runs between `bounds` it lies in."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
