"""Split a trace by time, to score a method where no true graph is known."""

import numpy as np
import pyarrow as pa

from cem_spark.arrays import numbers, stable_hash
from cem_spark.spark import parts
from cem_spark.trace.episodes import Episodes
from cem_spark.trace.prepared import Prepared

HELD_OUT = 0.2
SAMPLE = 10_000  # episodes that place the cut


def split_by_time(trace: Prepared) -> tuple[Prepared, Prepared] | None:
    """The earlier episodes and the latest fifth; None if all began at one time."""

    def starts(part: Episodes) -> list[tuple[int, int]]:
        authors = part.table.filter(part.before == 0)
        key = stable_hash(authors["episode"])
        drawn = np.argsort(key)[:SAMPLE]
        return list(zip(key[drawn].tolist(), numbers(authors["t"])[drawn].tolist(), strict=True))

    times = sorted(
        t
        for _, t in trace.parts.flatMap(starts).takeOrdered(SAMPLE)  # type: ignore[call-arg]
    )
    cut = times[int(len(times) * (1 - HELD_OUT))]
    if cut == times[0]:
        return None

    def side(later: bool) -> Prepared:
        def rows(part: Episodes) -> pa.Table:
            return part.table.filter((numbers(part.table["t"])[part.author] >= cut) == later)

        return trace.subset(parts.each(trace.parts, rows))

    return side(False), side(True)
