"""Users whom a result left out stay out of all that builds on it, until the user says otherwise."""

from typing import Any

from cem_spark.errors import InputError
from cem_spark.settings import Erasure
from cem_spark.trace.exclusion import Exclusion

TO_END = "If they may come back, pass --end-exclusion."


def missing_list(
    summary: dict[str, Any] | None, exclusion: Exclusion | None, options: Erasure
) -> str | None:
    """Why the lists at hand would let users back whom the result of `summary` left out.

    A result does not record whom its lists held, so only their number can be compared.
    """
    summary = summary or {}
    excluded = summary.get("trace", summary).get("excluded")
    if excluded is None or options.end_exclusion:
        return None
    if exclusion is None:
        return f"was made with --exclude-users. Give the list again. {TO_END}"
    if len(exclusion.users) < excluded["listed"]:
        return (
            f"left out {excluded['listed']:,} users, and --exclude-users now lists only "
            f"{len(exclusion.users):,}. Check the list. {TO_END}"
        )
    return None


def require_list(
    what: str, summary: dict[str, Any] | None, exclusion: Exclusion | None, options: Erasure
) -> None:
    """`what` names the result in the message."""
    if cause := missing_list(summary, exclusion, options):
        raise InputError(f"{what} {cause}")
