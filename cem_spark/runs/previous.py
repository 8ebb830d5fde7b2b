"""The result of the run before this one, and what this run takes over from it."""

import re
from datetime import datetime

from pyspark.sql import functions as F

from cem_spark.analysis.ranks import Start
from cem_spark.errors import InputError
from cem_spark.options import PathLike
from cem_spark.progress import log
from cem_spark.results.contents import WORK, read_summary
from cem_spark.results.stored import Result, open_result
from cem_spark.runs.run import Run
from cem_spark.spark.remote import to_read
from cem_spark.spark.workspace import Workspace

USED_TABLES = ("edges", "users", "state")


def open_previous(run: Run, given: Result | PathLike) -> Result | None:
    """The result without the excluded users; None if it is this run's folder, and still empty."""
    if not isinstance(given, Result | str) or not given:
        raise InputError("--previous must be a result's folder, or in Python a Result.")
    previous = _open(run, given) if isinstance(given, str) else given
    if previous is None:
        return None
    run.erasure.require_list("The previous result", previous.summary)
    return run.erasure.from_result(previous)


def _open(run: Run, path: str) -> Result | None:
    folder = to_read(run.spark, path)
    if not (read_summary(folder) or read_summary(folder / WORK / "new")):
        if run.folder is None or _bare(run.folder.root.uri) != _bare(folder.uri):
            raise InputError(
                f"--previous: {path} is not a complete result. Check the path. On the first "
                "night, leave --previous out, or give it the folder of --out."
            )
        log.warning(f"There is no result in {path} yet, so nothing is compared with it.")
        return None
    try:
        return open_result(run.spark, path, only=USED_TABLES)
    except InputError as error:
        raise InputError(f"--previous: {error}") from error


def _bare(uri: str) -> str:
    return re.sub("^file:/+", "/", uri).rstrip("/")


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
