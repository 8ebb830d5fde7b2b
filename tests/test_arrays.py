import numpy as np
import pyarrow as pa
import pytest

from cem_spark.arrays import as_binary, first_seen, from_binary, offsets_of, positions


@pytest.mark.parametrize("count", [0, 1, 2, 64, 1000])
def test_lookups_agree_with_a_list(count):
    rng = np.random.default_rng(count)
    pool = [-(2**63), 2**63 - 1, -1, *range(50), *range(2**33, 2**40, 2**33)]
    among, wanted = ([pool[i] for i in rng.integers(len(pool), size=n)] for n in (count, 300))

    def column(values):
        return pa.chunked_array([values[:3], values[3:]], pa.int64())

    expected = [among.index(value) if value in among else -1 for value in wanted]
    assert positions(column(wanted), column(among)).tolist() == expected
    assert first_seen(column(among)).tolist() == [among.index(v) == i for i, v in enumerate(among)]


def test_a_null_is_not_found():
    assert positions(pa.array([None, 7]), pa.array([0, 7])).tolist() == [-1, 1]


def test_lists_as_bytes_come_back_from_any_slice():
    lists = [[1, 2**31 - 1], [], [7], [0, 0, 300]]
    bounds = offsets_of(np.array([len(own) for own in lists]))
    column = as_binary(bounds, np.concatenate(lists))
    for low, high in (0, 4), (1, 3), (3, 4):
        bounds, values = from_binary(column[low:high])
        assert [own.tolist() for own in np.split(values, bounds[1:-1])] == lists[low:high]
