"""The first rows of a table, on which a guess about its columns is tested."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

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
    def _fetched(self) -> list[list[str]]:
        return self._fetch()

    @property
    def is_ragged(self) -> bool:
        return any(len(row) != len(self.header) for row in self._fetched)

    @cached_property
    def cells(self) -> list[list[str]]:
        """The rows as they are spelled."""
        return [row[: len(self.header)] for row in self._fetched if len(row) >= len(self.header)]

    @cached_property
    def rows(self) -> list[list[str]]:
        return [list(map(value_of, row)) for row in self.cells]

    @cached_property
    def sizes(self) -> list[int]:
        """How many different values each column has."""
        return [len(set(column)) for column in zip(*self.rows, strict=True)] or [0] * len(
            self.header
        )

    def values(self, column: int) -> list[str]:
        """Without the blanks. A column that lives in a folder's name has none."""
        return (
            [row[column] for row in self.rows if row[column]] if column < len(self.header) else []
        )

    def example(self, column: int) -> str | None:
        return next(iter(self.values(column)), None)

    def is_in_the_papers_order(self) -> bool:
        """Whether four columns without a header can be pid, t, uid, rid."""
        originals = {row[0] for row in self.rows if row[0] and not row[3]}
        if any(row[3] in originals for row in self.rows):
            return True
        dated = [self._is_full(i) and mostly(self.values(i), is_recent) for i in range(4)]
        rid_can_be_an_id = not self._is_full(3) or mostly(self.values(3), is_id)
        # Ids can be of an epoch's size too, but then rid, which holds ids, would be as well.
        return dated[1] or not any(dated) or (rid_can_be_an_id and not dated[2])

    def _is_full(self, column: int) -> bool:
        return len(self.values(column)) >= MOST * len(self.rows)


def value_of(cell: str) -> str:
    """Blank where it says "nothing", and 12 where it says 12.0."""
    if cell.endswith(".0") and cell[:-2].isdecimal():
        return cell[:-2]
    return "" if cell in _BLANK else cell


def mostly(values: list[str], test: Callable[[str], object]) -> bool:
    first = values[:200]
    failures = (value for value in first if not test(value))
    allowed = len(first) - math.ceil(MOST * len(first))
    return bool(first) and next(islice(failures, allowed, None), None) is None


def is_id(text: str) -> bool:
    return bool(re.fullmatch(r"[^\s\d]*\d\S*", text))


def is_recent(text: str) -> bool:
    """A date, or a number of an epoch's size. Tweet ids would pass for nanoseconds."""
    return not re.fullmatch(r"\d{17,}", text) and (time_of(text) or 0) in RECENT


def time_of(text: str) -> int | None:
    with suppress(InputError):
        return TimeReader().parse(text[:100], "", {})
    return None
