import numpy as np
import pyarrow as pa
import pytest

from cem_spark.spark import packing

PACKING = packing.Packing("own", [("row", pa.int32()), ("text", pa.string())])


@pytest.mark.parametrize("count", [0, 1, 500])
def test_each_part_gets_its_rows_in_pieces_of_bounded_size(monkeypatch, count):
    monkeypatch.setattr(packing, "BYTES_PER_ROW", 200)
    rng = np.random.default_rng(count)
    texts = [[None, "", "é", "x" * 9][k] for k in rng.integers(4, size=count)]
    part = rng.integers(4, size=count)
    rows = pa.table({"text": pa.array(texts, pa.string()), "row": np.arange(count)})
    packed = PACKING.packed(rows, part)
    assert packed.schema == PACKING.schema
    for own in range(5):
        found = PACKING.unpacked(packed.filter(packed["part"].to_numpy() == own))
        assert found.schema == pa.schema(PACKING.fields)
        assert found.to_pylist() == [row for row in rows.to_pylist() if part[row["row"]] == own]
    assert all(PACKING.unpacked(packed.slice(i, 1)).nbytes < 400 for i in range(len(packed)))
