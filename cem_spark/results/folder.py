"""An output folder that survives a kill at any moment, without atomic renames.

A new result is built whole in `_cem_spark/new`, its summary last. Only then is the old one
removed and the new one moved in, by steps that can be repeated until they all have been done.
Where there are true folders, each table goes and comes by one rename, so no reader sees a part.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.errors import BusyError, CemSparkError, InputError
from cem_spark.progress import event, log
from cem_spark.results.contents import (
    CONTENTS,
    SUMMARY,
    WORK,
    holds_only_status,
    is_ours,
    read_summary,
    require_only_our_files,
    stamped,
)
from cem_spark.results.lease import Lease
from cem_spark.spark.remote import require_shared
from cem_spark.spark.scratch import Scratch
from cem_spark.spark.storage import Location
from cem_spark.spark.workspace import Workspace

# Parquet would build a dictionary of each of these, only to give it up for its size.
PARQUET_OPTIONS = {
    f"parquet.enable.dictionary#{name}": "false"
    for name in ("first_used", "last_used", "pid", "t", "p_parent", "p_outside")
}


def scratch_of(root: Location) -> Scratch:
    return Scratch(root / WORK / "staged")


class Folder:
    def __init__(
        self, root: Location, kind: str, request: str, overwrite: bool, lease: Lease
    ) -> None:
        self.root, self._kind, self._overwrite, self._lease = root, kind, overwrite, lease
        self._request = hashlib.sha256(request.encode()).hexdigest()
        self.new = root / WORK / "new"
        self.scratch = scratch_of(root)
        self.workspace = Workspace(self.scratch)
        self._recovered: dict[str, Any] | None = None
        self.is_retry = False  # this very command was killed while it moved its result into place

    def open(self) -> None:
        """Finish publishing what a killed run left whole, and make room for this run."""
        self._recovered = read_summary(self.new)
        if self._recovered is not None:
            event("publish", "finishing the move of a result that an earlier run left whole")
            self._move_in()
            request = self.new / "request"
            self.is_retry = request.exists() and request.read_text() == self._request
        if not (self.is_retry and "identity" in (self._recovered or {})):
            self._begin(self._overwrite or self.is_retry)

    def _begin(self, overwrite: bool) -> None:
        self._recovered = None
        self.clear_new()
        summary = read_summary(self.root)
        if summary is None:
            return
        if not overwrite:
            raise InputError(
                f"{self.root} already holds a result. Pass --overwrite, or choose another --out."
            )
        require_only_our_files(self.root, summary)

    def finished(self, identity: str) -> dict[str, Any] | None:
        """The summary, if this command was killed while publishing a result of these inputs."""
        if self._recovered is not None and self._recovered["identity"] != identity:
            log.info("the inputs have changed since that result was made; it will be replaced")
            self._begin(overwrite=True)
        return self._recovered

    def is_foreign(self, name: str) -> bool:
        return (self.root / name).exists() and not is_ours(self.root, name, read_summary(self.root))

    def require_free(self, *names: str) -> None:
        """Fail if the new result would take the place of something that is the user's."""
        for name in filter(self.is_foreign, names):
            raise InputError(f"{self.root / name} is not ours. Move it, or choose another --out.")

    def write(self, name: str, frame: DataFrame) -> None:
        if self._recovered is not None:
            self._begin(overwrite=True)
        self._lease.check()
        self.require_free(name.partition("/")[0])
        table = self.new / name
        table.write_frame(frame, **PARQUET_OPTIONS)
        for file in table.names() if table.is_local else []:
            if file.endswith(".crc"):  # Hadoop's checksums, which polars would take for data
                (table / file).delete()

    def discard(self, *names: str) -> None:
        """Leave these out of the new result, whatever was written of them."""
        for name in names:
            (self.new / name).delete()

    def publish(self, summary: dict[str, Any]) -> dict[str, Any]:
        self._lease.check()
        summary = stamped(self._kind, summary)
        (self.new / "request").write_text(self._request)
        self.require_free(*set(self.new.names()) & set(CONTENTS[self._kind]))
        if earlier := read_summary(self.root):
            require_only_our_files(self.root, earlier)
        for name in filter(self.is_foreign, CONTENTS[self._kind]):
            (self.new / f"spare_{name}").write_text("")
        for name in set(self.new.names()) & set(CONTENTS[self._kind]):
            (self.new / name).take_access_of(self.root / name)
        (self.new / SUMMARY).write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n")
        (self.new / SUMMARY).take_access_of(self.root / SUMMARY)
        event("publish", "the result is whole; moving it into place")
        self._move_in()
        return summary

    def add_to(self, summary: dict[str, Any], tables: list[str]) -> None:
        """Publish some tables that were written, and leave the rest of the result as it is."""
        for name in set(CONTENTS[self._kind]) - set(tables):
            (self.new / f"spare_{name}").write_text("")
        self.publish({**summary, "tables": list(dict.fromkeys([*summary["tables"], *tables]))})

    def _move_in(self) -> None:
        cleared = self.new / "cleared"
        if not cleared.exists():
            (self.root / SUMMARY).delete()
            for name in CONTENTS[self._kind]:
                if not (self.new / f"spare_{name}").exists():
                    self._retire(name)
            cleared.write_text("")
        for name in CONTENTS[self._kind]:
            (self.new / name).move_to(self.root / name)
        # A copy moves in, so the summary in `new` marks the result until the scratch data goes.
        (self.new / "copy").write_text((self.new / SUMMARY).read_text())
        (self.new / "copy").take_access_of(self.new / SUMMARY)
        (self.new / "copy").move_to(self.root / SUMMARY)

    def _retire(self, name: str) -> None:
        if self.root.has_folders:  # where deleting would go file by file, under a reader's eyes
            (self.root / name).move_to(self.new / f"old_{name}")
        else:
            (self.root / name).delete()

    def clear_new(self) -> None:
        (self.new / SUMMARY).delete()
        self.new.delete()


@contextmanager
def open_folder(
    root: Location, kind: str, request: str, overwrite: bool, seconds: float
) -> Iterator[Folder]:
    """Claim `root` for one run. Scratch data goes, unless the run fails and a retry can use it."""
    existed, work = root.exists(), root / WORK
    _check_ours(root, kind)
    lease = Lease(work / "claims", seconds)
    folder = Folder(root, kind, request, overwrite, lease)
    is_retry = folder.scratch.is_worth_keeping()
    try:
        lease.acquire()
        require_shared(lease.file, root)
        folder.open()
        folder.scratch.open()
        yield folder
    except BaseException as error:
        with suppress(Exception):  # the first error is the one to report
            lease.release()
            if isinstance(error, CemSparkError) and not isinstance(error, BusyError):
                _tidy_after_failure(folder, existed, keep_scratch=is_retry or error.retry)
        raise
    finally:
        with suppress(Exception):  # Spark itself may be gone
            folder.workspace.close()
    try:
        folder.scratch.delete()
        folder.clear_new()
    finally:
        lease.release()
    work.delete()


def _summary_in(root: Location) -> dict[str, Any] | None:
    """A kill can leave part of a result without its summary, but then `new` still has one."""
    return read_summary(root) or read_summary(root / WORK / "new")


def kind_in(root: Location) -> str | None:
    """Which command's output the folder holds."""
    return (_summary_in(root) or {}).get("kind") if root.is_folder() else None


def _check_ours(root: Location, kind: str) -> None:
    if root.exists() and not root.is_folder():
        raise InputError(f"{root} is a file. Give --out a folder.")
    names, summary = root.names(), _summary_in(root)
    if summary is not None and summary.get("kind") != kind:
        raise InputError(
            f"{root} holds the output of `{summary.get('kind')}`. Choose another --out."
        )
    foreign = [name for name in names if name not in (WORK, ".DS_Store")]
    if summary is None and (foreign := [n for n in foreign if not holds_only_status(root / n)]):
        raise InputError(
            f"{root} holds {foreign[0]!r} and no complete result of cem-spark, so it is left "
            "alone. Give --out a new or empty folder."
        )


def _tidy_after_failure(folder: Folder, existed: bool, keep_scratch: bool) -> None:
    work = folder.root / WORK
    if read_summary(folder.new) is not None or (work / "claims").names():
        return
    folder.new.delete()
    if not (keep_scratch and folder.scratch.is_worth_keeping()):
        work.delete()
        if not existed and not folder.root.names():
            folder.root.delete()
