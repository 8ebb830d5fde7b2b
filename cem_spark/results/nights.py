"""A folder of results, one for each night."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cem_spark.errors import InputError
from cem_spark.progress import log
from cem_spark.results.contents import SUMMARY, as_summary
from cem_spark.spark.listing import matching
from cem_spark.spark.storage import Readable, read_files, storage_errors


@dataclass(frozen=True)
class Night:
    folder: Readable
    summary: dict[str, Any]

    @property
    def end(self) -> str:
        """Where its window ends, as text that sorts by time."""
        return str(self.summary["window_end"])


def nights_in(folder: Readable) -> list[Night]:
    """The complete results of `infer` just below `folder`, by the ends of their windows."""
    uris = [file.uri for file in matching(folder, f"*/{SUMMARY}") if file.name == SUMMARY]
    if not uris:
        return []
    with storage_errors(f"read the summaries in {folder}"):  # in one job, as they may be hundreds
        files = read_files(folder.spark, "binaryFile", uris).select("path", "content").collect()
    nights = []
    for path, content in files:
        place, stored = folder / re.split("/+", path)[-2], None
        with suppress(ValueError):
            stored = json.loads(content)
        if (summary := as_summary(stored, place)) and "window_end" in summary:
            nights.append(Night(place, summary))
    return sorted(nights, key=lambda night: (night.end, night.folder.name))


def latest_in(folder: Readable) -> Night | None:
    nights = nights_in(folder)
    if not nights:
        return None
    tied = [night for night in nights if night.end == nights[-1].end]
    if len({night.summary["method"] for night in tied}) > 1:
        raise InputError(
            f"{folder} holds results of several methods for one window. Name one of them, such as "
            f"{tied[-1].folder}."
        )
    log.info(f"the latest complete night in {folder} is {tied[-1].folder.name}")
    return tied[-1]
