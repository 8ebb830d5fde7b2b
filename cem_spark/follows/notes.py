"""What the user is told of an edge list: whom it took as the follower, and its direction."""

from dataclasses import dataclass
from typing import Any

from cem_spark.errors import InputError
from cem_spark.follows.direction import Fault, Finding
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.follows.whole_lists import CheckedLists
from cem_spark.progress import log

FETCH_FOLLOWEES = "Fetch whom each user follows (`following`, `friends` or `getFollows`)."


@dataclass(frozen=True)
class ListNote:
    """How an edge list was read."""

    source: EdgeList
    warning: str | None  # about its direction
    checked: CheckedLists | None = None  # if it consists of users' lists

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.warning]), *(self.checked.warnings if self.checked else [])]


def described(*notes: ListNote | None) -> dict[str, Any]:
    """What a summary says of these edge lists; nothing if none was read."""
    entries = {}
    for note in filter(None, notes):
        entry: dict[str, Any] = {"follower": note.source.follower, "warning": note.warning}
        if checked := note.checked:
            entry["whole_lists"] = checked.followee_lists + checked.follower_lists
            entry["lists_not_whole"] = sum(checked.left_out.values())
            entry["left_out"] = checked.left_out
        if note.source.excluded_entries:
            entry["excluded_entries"] = note.source.excluded_entries
        entries[note.source.name] = entry
    return {"edge_lists": entries} if entries else {}


def note_on(source: EdgeList, finding: Finding | None, checked: CheckedLists | None) -> ListNote:
    """Log the list's warnings. One that plainly points the wrong way is refused, unless named."""
    warning = None if finding is None else _message(source, finding)
    if finding and finding.plain and not source.named_by_user:
        raise InputError(f"{warning} {as_it_is(source)}")
    note = ListNote(source, warning, checked)
    for text in note.warnings:
        log.warning(text)
    return note


def as_it_is(source: EdgeList) -> str:
    flag = source.naming(swapped=False)
    how = f"pass {flag}" if flag else f"`export` it as CSV, and name its columns with {source.flag}"
    return f"If it is right as it is, {how}."


def _message(source: EdgeList, finding: Finding) -> str:
    flag = source.naming(swapped=True)
    swap = f"Pass {flag}." if flag else "Exchange the follower and the followee in it."
    seen = f"With the follower taken to be {source.follower}, {finding.evidence}."
    if finding.fault is Fault.SWAPPED:
        return f"The columns of {source.title} look swapped. {seen} {swap}"
    cure = FETCH_FOLLOWEES if source.name == "known" else swap
    if not finding.plain:
        cure += f" Or, if its columns are swapped: {swap}"
    return f"{source.title} seems to list each user's followers, not followees. {seen} {cure}"
