"""Rows on their way from one kernel to another, packed as compressed bytes for each part.

Spark moves bytes whole. It would convert and copy rows, or the items of lists, one by one.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cem_spark.arrays import Array, narrow, run_starts
from cem_spark.serialising import table_from_bytes, table_to_bytes

PART = ("part", pa.int32())
# Before compression. Spark hands a kernel 10,000 rows at a time, which must stay under 2 GB.
BYTES_PER_ROW = 192 << 10


@dataclass(frozen=True)
class Packing:
    """Rows of `fields` in the column `name`. Frames of several packings can be united by name."""

    name: str
    fields: list[tuple[str, pa.DataType]]

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self.fields]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([PART, (self.name, pa.binary())])

    def packed(self, table: pa.Table, part: Array) -> pa.Table:
        """Rows of `schema`. `part` says where each row of the table goes."""
        order = np.argsort(narrow(part), kind="stable")
        table = table.select(self.columns).cast(pa.schema(self.fields)).take(order)
        part, most = part[order], BYTES_PER_ROW * len(table) // max(table.nbytes, 1) + 1
        starts = np.flatnonzero(run_starts(part, np.arange(len(part)) // most))
        pieces = map(table.slice, starts, np.diff(starts, append=len(part)))
        return pa.table([part[starts], list(map(table_to_bytes, pieces))], schema=self.schema)

    def unpacked(self, table: pa.Table) -> pa.Table:
        """The rows that a table holds of this packing."""
        pieces = (table_from_bytes(own.as_py()) for own in table[self.name].drop_null())
        return pa.concat_tables([pa.schema(self.fields).empty_table(), *pieces]).combine_chunks()
