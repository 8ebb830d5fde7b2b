"""The users of --exclude-users, and their removal from tables and from messages."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.arrays import Array, flat, numbers, owners, whole
from cem_spark.errors import InputError
from cem_spark.reading import canonical
from cem_spark.reading.reader import read_users
from cem_spark.settings import ReadOptions
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace

MOST_EXCLUDED = 1_000_000  # the driver and each task hold the list
_QUOTED = re.compile(r"""(?<!\w)(['"])(.+?)\1(?!\w)""")

UserList = DataFrame | str | list[str] | tuple[str, ...] | set[str]


@dataclass(frozen=True)
class Excluded:
    ids: pa.Array  # distinct and sorted
    in_any_case: bool = False  # the ids are in lower case, and `removed_from` ignores case

    @staticmethod
    def read(spark: SparkSession, given: UserList, options: ReadOptions) -> "Excluded":
        """No row may be malformed, since a user who was passed over would stay in the result."""
        if isinstance(given, list | tuple | set):
            return Excluded(pa.array(sorted({str(uid) for uid in given}), pa.string()))
        strict = replace(options.for_lists(None), max_malformed=0)
        try:
            found = read_users(spark, given, strict, Workspace(), withhold=True)
        except InputError as error:
            raise InputError(f"--exclude-users: {error}") from error
        if found.counts.usable > MOST_EXCLUDED:
            raise InputError(
                f"--exclude-users lists {found.counts.usable:,} users, and the limit is "
                f"{MOST_EXCLUDED:,}. Leave out those who are no longer in the input."
            )
        return Excluded(whole(frames.to_table(found.rows, canonical.USERS)["uid"]).unique().sort())

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256(repr(self.ids.to_pylist()).encode()).hexdigest()

    def holds(self, uids: pa.Array | pa.ChunkedArray) -> Array:
        return numbers(pc.is_in(uids, self.ids))

    def mentioned_in(self, texts: pa.Array | pa.ChunkedArray) -> Array:
        """Whether each text is one of the ids, or is an address with one among its parts."""
        bounds, parts = flat(pc.split_pattern(texts.fill_null(""), "/"))
        found = self.holds(texts)
        found[owners(bounds)[self.holds(parts)]] = True
        return found

    def removed_from(self, frame: DataFrame, *columns: str) -> DataFrame:
        """Without the rows that have an excluded id in any of `columns`."""
        listed = F.broadcast(self._frame(frame.sparkSession))
        for column in columns:
            uid = F.lower(column) if self.in_any_case else F.col(column)
            frame = frame.join(listed, uid == F.col("excluded_id"), "left_anti")
        return frame

    def count_in(self, frame: DataFrame, *columns: str) -> int:
        """The rows that `removed_from` leaves out."""
        return frame.count() - self.removed_from(frame, *columns).count()

    def hidden_in(self, message: str) -> str:
        """Our messages put each value of the input in quotes."""

        def hidden(quoted: re.Match[str]) -> str:
            is_theirs = self.mentioned_in(pa.array([canonical.printable(quoted[2])]))[0]
            return repr(canonical.WITHHELD) if is_theirs else quoted[0]

        return _QUOTED.sub(hidden, message)

    def _frame(self, spark: SparkSession) -> DataFrame:
        return spark.createDataFrame([(uid,) for uid in self.ids.to_pylist()], "excluded_id string")


@dataclass(frozen=True)
class ExcludedCounts:
    listed: int  # users
    rows: int  # theirs, and the reposts of their posts
    profiles: int  # of the trace's


def for_input(workspace: Workspace, excluded: Excluded | None) -> Workspace:
    """Rows that may still name an excluded user stay out of the scratch folder."""
    return workspace if excluded is None else Workspace()


@contextmanager
def hidden_from_errors(excluded: Excluded | None) -> Iterator[None]:
    """An error's message is stored too, in the file of --status."""
    try:
        yield
    except InputError as error:
        if excluded is None:
            raise
        raise InputError(excluded.hidden_in(str(error))) from None
