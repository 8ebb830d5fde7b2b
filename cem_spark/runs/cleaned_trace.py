"""The `Trace` of the API."""

from typing import Any

from pyspark.sql import DataFrame

from cem_spark.methods.cem import pairs
from cem_spark.reading.canonical import REJECTED
from cem_spark.runs.arguments import Table
from cem_spark.runs.erasing import Erasure
from cem_spark.runs.summary import statistics
from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared


class Trace:
    """A cleaned trace, from `prepare` or `read_trace`."""

    def __init__(
        self, prepared: Prepared, source: Table, profiles: Table | None, erasure: Erasure
    ) -> None:
        # No part of the API. The last three are what it was made from.
        self.prepared, self.source, self.profiles, self.erasure = (
            prepared,
            source,
            profiles,
            erasure,
        )

    @property
    def statistics(self) -> dict[str, Any]:
        """What was read, kept and dropped, and the estimated work."""
        return statistics(self.prepared)

    @property
    def episodes(self) -> DataFrame:
        """episode, pid, uid, t, before: how many participants precede the row (0: the author)."""
        return self.prepared.episode_rows()

    @property
    def pair_counts(self) -> DataFrame:
        """src, dst, m for every active pair. It can be quadratic in the size of an episode."""
        return pairs.pair_counts(self.prepared)

    @property
    def constraints(self) -> DataFrame:
        """dst, block, sources: after pruning, the sigmas from `sources` to dst sum to 1 or more."""
        return pairs.constraints(self.prepared)

    @property
    def rejected(self) -> DataFrame:
        """reason, text for each malformed row."""
        rejected = self.prepared.cleaned.rejected
        return frames.empty(self.prepared.spark, REJECTED) if rejected is None else rejected
