"""The users of --exclude-users, and their removal from tables and from messages."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from cem_spark.arrays import Array, flat, numbers, owners
from cem_spark.erasure.spellings import folded
from cem_spark.erasure.user_lists import MOST_USERS, Source, UserList, read_user_lists
from cem_spark.errors import InputError
from cem_spark.reading import canonical
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

_QUOTED = re.compile(r"""(?<!\w)(['"])(.+?)\1(?!\w)""")


@dataclass(frozen=True)
class Excluded:
    """What a task needs to tell an excluded user."""

    ids: pa.Array  # folded, distinct and sorted

    @staticmethod
    def of(uids: Iterable[str]) -> "Excluded":
        return Excluded(folded(pa.array(list(uids), pa.string())).unique().sort())

    def holds(self, uids: pa.Array | pa.ChunkedArray) -> Array:
        return numbers(pc.is_in(folded(uids), self.ids))

    def mentioned_in(self, texts: pa.Array | pa.ChunkedArray) -> Array:
        """Whether each text is one of the ids, or is an address with one among its parts."""
        bounds, parts = flat(pc.split_pattern(texts.fill_null(""), "/"))
        found = self.holds(texts)
        found[owners(bounds)[self.holds(parts)]] = True
        return found

    def removed_from(self, frame: DataFrame, *columns: str) -> DataFrame:
        """The frame without the rows that have an excluded id in any of `columns`."""
        return frame.mapInArrow(partial(self._others, columns), frame.schema)

    def _others(
        self, columns: Sequence[str], batches: Iterable[pa.RecordBatch]
    ) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield batch.filter(~np.any([self.holds(batch[name]) for name in columns], axis=0))

    def hidden_in(self, message: str) -> str:
        """Our messages put each value of the input in quotes."""

        def hidden(quoted: re.Match[str]) -> str:
            is_theirs = self.mentioned_in(pa.array([canonical.printable(quoted[2])]))[0]
            return repr(canonical.WITHHELD) if is_theirs else quoted[0]

        return _QUOTED.sub(hidden, message)


@dataclass(frozen=True)
class Exclusion:
    """All lists of --exclude-users, as the driver holds them."""

    lists: list[UserList]

    @staticmethod
    def read(spark: SparkSession, sources: Sequence[Source], options: ReadOptions) -> "Exclusion":
        try:
            found = Exclusion([own for s in sources for own in read_user_lists(spark, s, options)])
        except InputError as error:
            raise InputError(f"--exclude-users: {error}") from None
        if len(found.users) > MOST_USERS:
            raise InputError(
                f"--exclude-users lists {len(found.users):,} users, and the limit is "
                f"{MOST_USERS:,}. Leave out those who are no longer in the input."
            )
        return found

    @cached_property
    def excluded(self) -> Excluded:
        return Excluded.of([uid for user in self.users for uid in user])

    @cached_property
    def users(self) -> set[frozenset[str]]:
        """Each listed user's folded spellings."""
        rows = [user for own in self.lists for user in own.users]
        uids = iter(folded(pa.array([uid for row in rows for uid in row], pa.string())).to_pylist())
        return {frozenset(next(uids) for _ in row) for row in rows}

    @cached_property
    def checksum(self) -> str:
        """A hash of the ids. It is never published, since it could confirm a guessed list."""
        return hashlib.sha256(repr(self.excluded.ids.to_pylist()).encode()).hexdigest()


@dataclass(frozen=True)
class ExcludedCounts:
    listed: int  # users
    unmatched: int  # those of them who have no row in the input
    rows: int  # theirs, and the reposts of their posts
    profiles: int  # of the trace's


def for_input(workspace: Workspace, exclusion: Exclusion | None) -> Workspace:
    """Rows that may still name an excluded user stay out of the scratch folder."""
    return workspace if exclusion is None else Workspace()


@contextmanager
def hidden_from_errors(exclusion: Exclusion | None) -> Iterator[None]:
    """An error's message is stored too, in the file of --status."""
    try:
        yield
    except InputError as error:
        if exclusion is None:
            raise
        raise InputError(exclusion.excluded.hidden_in(str(error))) from None
