"""What the EM works on: the pair counts, and the constraints packed for the LP."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.methods.cem.constraints import COUNTS, ProblemSize
from cem_spark.methods.cem.packed import PACKED, pack
from cem_spark.spark import counters, frames, unions
from cem_spark.spark.workspace import Workspace

_KEPT = unions.tagged_union(packed=PACKED, **COUNTS)


@dataclass(frozen=True)
class Problem:
    pair_counts: DataFrame  # PAIR_COUNTS
    constraints: DataFrame  # PACKED
    size: ProblemSize

    @staticmethod
    def compute(pruned: DataFrame, workspace: Workspace) -> "Problem":
        """The constraints are kept only once they are packed, which takes a third of the room."""
        kept = workspace.cache(frames.map_arrow(pruned, _packed, _KEPT))
        # The few rows of counts, so that no later task reads all constraints to find them.
        counts = workspace.carry(kept.select(*COUNTS).dropna("all").repartition(1), "counts")
        size = counters.total(ProblemSize, unions.select_tag(counts, "size"))
        return Problem(
            unions.select_tag(counts, "pair_counts"), unions.select_tag(kept, "packed"), size
        )


def _packed(batches: frames.Batches) -> Iterator[pa.Table]:
    for table in frames.batched(batches):
        rows = [pack(part) for part in frames.slices(unions.table_with_tag(table, "constraints"))]
        counts = {tag: unions.table_with_tag(table, tag) for tag in COUNTS}
        yield from unions.tagged_rows(_KEPT, packed=pa.Table.from_pylist(rows, PACKED), **counts)
