"""What a result folder holds, and which of it we can prove that we wrote."""

import re
from typing import Any

from cem_spark.errors import InputError
from cem_spark.reading.canonical import MALFORMED
from cem_spark.results.upgrade import upgrade
from cem_spark.spark.storage import Location, Readable, storage_errors
from cem_spark.version import __version__

FORMAT_VERSION = 1
SUMMARY, REPORT = "summary.json", "report.html"
WORK = "_cem_spark"
# All that each command may write.
CONTENTS = {
    "infer": (
        "edges",
        "pairs",
        "parents",
        "users",
        "coordinated_posts",
        "profiles",
        "changes",
        "state",
        "rejected",
        REPORT,
    ),
    "compare": ("methods", "rejected", REPORT),
    "evaluate": ("unexplained",),
    "explain": ("parents",),
    "users": ("users", "coordinated_posts"),
    "simulate": ("trace.csv", "follows.csv", "trace.parquet", "follows.parquet"),
}
_REPORT_MARK = b"<title>cem-spark report</title>"
# What Spark's writers, their committers and a Mac's Finder leave in a table's folder.
_TABLE_FILE = re.compile(
    r"part-\d+-.*\.parquet|_SUCCESS|_(common_)?metadata|_(started|committed)_.*|\..*\.crc|\.DS_Store"
)


def stamped(kind: str, summary: dict[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "tool": f"cem-spark {__version__}",
        "kind": kind,
        **summary,
    }


def read_summary(folder: Readable) -> dict[str, Any] | None:
    """The summary of a complete result of ours; None for anything else."""
    return as_summary((folder / SUMMARY).read_json(), folder)


def as_summary(summary: Any, folder: Readable) -> dict[str, Any] | None:
    """What a folder's summary.json held, in today's form if it is ours."""
    if not isinstance(summary, dict) or not str(summary.get("tool")).startswith("cem-spark"):
        return None
    version = summary.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {version}, and this cem-spark knows up to "
            f"{FORMAT_VERSION}. Upgrade cem-spark."
        )
    return upgrade(summary)


def is_ours(root: Location, name: str, summary: dict[str, Any] | None) -> bool:
    """Whether the result that `summary` describes wrote `name`, which exists."""
    if summary is None:
        return False
    if name == REPORT:
        with storage_errors(f"read {root / name}"):
            return not (root / name).is_folder() and _REPORT_MARK in (root / name).head(1000)
    if name == "rejected":
        return any(summary.get("dropped", {}).get(reason) for reason in MALFORMED)
    return name in summary.get("tables", ())


def is_status(file: Location) -> bool:
    """Whether it is a --status file, which a kill may have cut short."""
    return not file.is_folder() and b'{"state"'.startswith(file.head(200)[:8])


def holds_only_status(place: Location) -> bool:
    """Status files may lie in the output folder, and are written before it is claimed."""
    if not place.is_folder():
        return is_status(place) and place.head(1) != b""
    names = place.names()
    return bool(names) and all(holds_only_status(place / name) for name in names)


def require_only_our_files(root: Location, summary: dict[str, Any]) -> None:
    """A result's folders are replaced whole, so nothing else may have been put into them."""
    for name in set(root.names()) & set(CONTENTS[summary["kind"]]):
        if not is_ours(root, name, summary):
            continue
        found = _foreign_in_methods(root / name) if name == "methods" else _foreign_in(root / name)
        if found is not None:
            raise InputError(
                f"{found} is not ours, and replacing the result would delete it. Move it, or "
                "choose another --out."
            )


def _foreign_in(table: Location) -> Location | None:
    return next((table / name for name in table.names() if not _TABLE_FILE.fullmatch(name)), None)


def _foreign_in_methods(methods: Location) -> Location | None:
    for result in (methods / name for name in methods.names() if name != ".DS_Store"):
        summary = read_summary(result) if result.is_folder() else None
        if summary is None:
            return result
        for name in set(result.names()) - {SUMMARY, ".DS_Store"}:
            found = _foreign_in(result / name) if is_ours(result, name, summary) else result / name
            if found is not None:
                return found
    return None
