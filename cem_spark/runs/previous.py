"""The result of the run before this one, and what this run takes over from it."""

import re
from datetime import datetime

from pyspark.sql import functions as F

from cem_spark.analysis.ranks import Start
from cem_spark.errors import InputError
from cem_spark.options import PathLike
from cem_spark.progress import log
from cem_spark.results.contents import WORK, read_summary
from cem_spark.results.nights import Night, nights_in
from cem_spark.results.stored import Result, open_result
from cem_spark.runs.run import Run
from cem_spark.spark.remote import to_read
from cem_spark.spark.storage import Readable
from cem_spark.spark.workspace import Workspace

USED_TABLES = ("edges", "users", "state")


def open_previous(run: Run, given: Result | PathLike, end: str) -> Result | None:
    """The result without the excluded users; None on the first night.

    Of a folder of results, it is the one whose window ends last before `end`.
    """
    if not isinstance(given, Result | str) or not given:
        raise InputError("--previous must be a result's folder, or in Python a Result.")
    previous = _open(run, to_read(run.spark, given), end) if isinstance(given, str) else given
    if previous is None:
        return None
    run.erasure.require_list("The previous result", previous.summary)
    return run.erasure.from_result(previous)


def has_later_window(run: Run, given: Result | PathLike, end: str) -> bool:
    """Whether --previous is, or holds by now, a result whose window ends after `end`."""
    if isinstance(given, Result):
        return bool(given.summary["window_end"] > end)
    folder = to_read(run.spark, str(given))
    if summary := read_summary(folder):
        return bool(summary["window_end"] > end) and not _is_out(run, folder)
    return any(night.end > end for night in _other_nights(run, folder))


def _open(run: Run, folder: Readable, end: str) -> Result | None:
    holds_out = run.folder is not None and _is_out(run, folder / run.folder.root.name)
    if not (read_summary(folder) or read_summary(folder / WORK / "new")):
        nights = _other_nights(run, folder)
        if not (nights or holds_out or _is_out(run, folder)):
            raise InputError(
                f"--previous: {folder} is not a complete result, and holds none. Check the path. "
                "On the first night, give it the folder that --out lies in."
            )
        if nights:  # or a backfill could bring back whom a later night has erased
            run.erasure.require_list("The latest night", nights[-1].summary)
        earlier = [night for night in nights if night.end < end]
        if not earlier:
            log.warning(f"There is no earlier result in {folder}, so nothing is compared with it.")
            return None
        folder = earlier[-1].folder
        log.info(f"the previous night is {folder.name}")
    elif holds_out:
        raise InputError(
            f"--previous: {folder} is one result, so every night would be compared with that. "
            "Move it into a new folder of nights, and give that folder as --previous."
        )
    try:
        return open_result(folder, only=USED_TABLES)
    except InputError as error:
        raise InputError(f"--previous: {error}") from error


def _other_nights(run: Run, folder: Readable) -> list[Night]:
    return [night for night in nights_in(folder) if not _is_out(run, night.folder)]


def _is_out(run: Run, folder: Readable) -> bool:
    return run.folder is not None and _bare(run.folder.root) == _bare(folder)


def _bare(folder: Readable) -> str:
    return re.sub("^file:/+", "/", folder.uri).rstrip("/")


def start_of(result: Result | None, workspace: Workspace, own: bool = True) -> Start | None:
    """The result's communities. Without them, or unless `own`, those that it took over itself."""
    if result is None:
        return None
    highest = result.summary.get("community_numbers", {}).get("highest")
    if own and result.users is not None:
        users = result.users.selectExpr("uid", "community as previous_community")
    elif result.state is not None and result.summary["highest_previous_community"]:
        users = result.state.select("uid", "previous_community")
        highest = result.summary["highest_previous_community"]
    else:
        return None
    highest = highest or users.agg(F.max("previous_community")).collect()[0][0]
    return Start(workspace.checkpoint(users, "previous"), highest)


def change(before: int, now: int) -> float:
    """The change from `before` to `now`, as a share of `before`."""
    return (now - before) / max(before, 1)


def nanoseconds(time: str) -> int:
    """A time in a summary, in nanoseconds since 1970."""
    return int(datetime.fromisoformat(time.replace("Z", "+00:00")).timestamp()) * 10**9
