"""The first rows of a table, on which a guess about its columns is tested."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

from cem_spark.errors import InputError
from cem_spark.reading.missing import NO_ORIGINAL
from cem_spark.reading.times import RECENT, TimeReader

SAMPLE_ROWS = 2000
MOST = 0.9  # of a column's values, so that a few malformed rows do not decide
_BLANK = set(NO_ORIGINAL.to_pylist())


class Sample:
    def __init__(self, header: Sequence[str], fetch: Callable[[], list[list[str]]]) -> None:
        """`fetch` is called only if values are needed, since it may start a Spark job."""
        self.header, self._fetch = list(header), fetch

    @cached_property
    def rows(self) -> list[list[str]]:
        """Blank where a cell says "nothing", and 12 where it says 12.0."""
        whole = (row[: len(self.header)] for row in self._fetch() if len(row) >= len(self.header))
        return [["" if c in _BLANK else re.sub(r"^(\d+)\.0$", r"\1", c) for c in r] for r in whole]

    def without(self, column: int | None) -> "Sample":
        """With a column's name blanked, so that nothing suggests it again."""
        header = ["" if place == column else name for place, name in enumerate(self.header)]
        return Sample(header, lambda: self.rows)

    def values(self, column: int) -> list[str]:
        """Without the blanks. A column that lives in a folder's name has none."""
        return (
            [row[column] for row in self.rows if row[column]] if column < len(self.header) else []
        )

    def example(self, column: int) -> str | None:
        return next(iter(self.values(column)), None)

    def is_full(self, column: int) -> bool:
        return len(self.values(column)) >= MOST * len(self.rows)

    def is_unique(self, column: int) -> bool:
        """Some collectors write a post on several rows."""
        return self.is_full(column) and 2 * len(set(self.values(column))) > len(self.rows)

    def holds_ids(self, column: int) -> bool:
        return self._mostly(column, lambda text: bool(re.fullmatch(r"\S*\d\S*", text)))

    def holds_readable_times(self, column: int) -> bool:
        return self._mostly(column, lambda text: _time(text) is not None)

    def looks_like_times(self, column: int) -> bool:
        """Dates, or numbers of an epoch's size. Tweet ids would pass for nanoseconds."""

        def is_recent(text: str) -> bool:
            return not re.fullmatch(r"\d{17,}", text) and (_time(text) or 0) in RECENT

        return self.is_full(column) and self._mostly(column, is_recent)

    def is_row_number(self, column: int) -> bool:
        values = self.values(column)
        if len(values) < 3 or not all(
            re.fullmatch(r"\d{1,9}", value, re.ASCII) for value in values
        ):
            return False
        return [int(value) - int(values[0]) for value in values] == list(range(len(values)))

    def shaped_alike(self, column: int, other: int) -> bool:
        """Whether long ids of the two are spelled the same way, as those of one platform are."""

        def shapes(place: int) -> set[tuple[str, int]]:
            return {
                (re.sub(r"\w+", "", v) if not v.isdecimal() else "9", len(v) // 2)
                for v in self.values(place)
                if len(v) > 5
            }

        return (
            self.holds_ids(column)
            and self.holds_ids(other)
            and bool(shapes(column) & shapes(other))
        )

    def matches(self, pid: int, rid: int) -> int:
        """The rows whose `rid` is the `pid` of a row that reposts nothing."""
        if max(pid, rid) >= len(self.header):
            return 0
        originals = {row[pid] for row in self.rows if row[pid] and not row[rid]}
        return sum(row[rid] in originals for row in self.rows)

    def _mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        values = self.values(column)[:200]
        return bool(values) and sum(map(test, values)) >= MOST * len(values)


def _time(text: str) -> int | None:
    with suppress(InputError):
        return TimeReader().parse(text, "", {})
    return None
