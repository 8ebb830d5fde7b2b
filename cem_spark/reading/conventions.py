"""How a trace marks its originals and spells its times, which only all of its rows can show."""

from dataclasses import dataclass, replace

from cem_spark.reading import times
from cem_spark.reading.times import TimeReader
from cem_spark.settings import ReadOptions

# What a batch notes that it has seen.
ZERO_RID, ZERO_PID, OWN_ID = "a rid of 0", "a post 0", "a rid that is its row's pid"
ORIGINAL = "an original"


@dataclass(frozen=True)
class Conventions:
    times: TimeReader = TimeReader()
    first_sharer: bool = False
    zero_is_original: bool = False
    own_id_is_original: bool = False

    @staticmethod
    def of(options: ReadOptions) -> "Conventions":
        return Conventions(TimeReader(options.time_unit, options.date_order), options.first_sharer)

    def for_whole_trace(self, seen: dict[str, str], time_name: str) -> "Conventions":
        """They differ if the trace must be read again."""
        found = replace(self, times=times.for_whole_column(self.times, seen, time_name))
        if ZERO_RID in seen and ZERO_PID not in seen and not self.zero_is_original:
            return replace(found, zero_is_original=True)
        if OWN_ID in seen and ORIGINAL not in seen and not self.first_sharer:
            return replace(found, own_id_is_original=True)
        return found
