"""The one step that removes the users of --exclude-users. Every input of a run passes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.erasure.checks import count_unmatched, require_no_names
from cem_spark.erasure.exclusion import Exclusion, for_input, hidden_from_errors
from cem_spark.erasure.user_lists import Source
from cem_spark.errors import InputError
from cem_spark.follows.addresses import as_listed
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.progress import log
from cem_spark.results.stored import Result
from cem_spark.spark.workspace import Workspace

TO_END = "If they may come back, pass --end-exclusion."
# A result's tables, with their columns of users. Its `parents` are used only on their own trace,
# and its `changes` never.
USERS_IN = {
    **dict.fromkeys(("edges", "pairs"), ("src", "dst")),
    **dict.fromkeys(("users", "profiles", "state"), ("uid",)),
}


@dataclass(frozen=True)
class Erasure:
    """The users to leave out of a run. Without an `exclusion`, every input passes as it is.

    The trace's own rows go while it is cleaned, since the reposts of a removed post go with it.
    """

    exclusion: Exclusion | None = None
    sources: tuple[Source, ...] = ()  # of its lists
    is_ended: bool = False  # those whom an earlier result left out may come back

    @property
    def withholds(self) -> bool:
        """Whether messages must show none of the input's values."""
        return self.exclusion is not None

    @contextmanager
    def before(self, workspace: Workspace) -> Iterator[Workspace]:
        """A block that reads an input which still names them, and the workspace for its rows."""
        with hidden_from_errors(self.exclusion):
            yield for_input(workspace, self.exclusion)

    def from_table(self, table: DataFrame, *columns: str) -> DataFrame:
        if self.exclusion is None:
            return table
        return self.exclusion.excluded.removed_from(table, *columns)

    def from_profiles(self, profiles: DataFrame) -> DataFrame:
        if self.exclusion is not None:
            require_no_names(self.exclusion, profiles)
        return self.from_table(profiles, "uid")

    def from_list(self, source: EdgeList, workspace: Workspace) -> EdgeList:
        if self.exclusion is None:
            return source
        rest = source.mapped(as_listed(self.exclusion.excluded, source).removed_from)
        rows = workspace.checkpoint(rest.rows, "follows")
        return replace(rest, rows=rows, excluded_entries=source.rows.count() - rows.count())

    def from_result(self, result: Result) -> Result:
        tables: dict[str, Any] = {
            name: self.from_table(getattr(result, name), *columns)
            for name, columns in USERS_IN.items()
            if getattr(result, name) is not None
        }
        return replace(result, **tables)

    def check_against(self, edges: DataFrame, *people: DataFrame | None) -> None:
        """Where there is no trace to test the lists on. `people` have a uid, and perhaps a name."""
        if self.exclusion is None:
            return
        uids = edges.selectExpr("explode(array(src, dst)) as uid")
        for table in (table for table in people if table is not None):
            uids = uids.union(table.select("uid"))
            if "name" in table.columns:
                require_no_names(self.exclusion, table)
        listed, unmatched = len(self.exclusion.users), count_unmatched(self.exclusion, uids)
        log.info(f"{listed:,} users are excluded; {unmatched:,} are not in the graph")

    def missing_list(self, summary: dict[str, Any] | None) -> str | None:
        """Why the lists at hand would let users back whom the result of `summary` left out.

        A result does not record whom its lists held, so only their number can be compared.
        """
        summary = summary or {}
        excluded = summary.get("trace", summary).get("excluded")
        if excluded is None or self.is_ended:
            return None
        if self.exclusion is None:
            return f"was made with --exclude-users. Give the list again. {TO_END}"
        if len(self.exclusion.users) < excluded["listed"]:
            return (
                f"left out {excluded['listed']:,} users, and --exclude-users now lists only "
                f"{len(self.exclusion.users):,}. Check the list. {TO_END}"
            )
        return None

    def require_list(self, what: str, summary: dict[str, Any] | None) -> None:
        """Refuse to build on a result without its list. `what` names it in the message."""
        if cause := self.missing_list(summary):
            raise InputError(f"{what} {cause}")
