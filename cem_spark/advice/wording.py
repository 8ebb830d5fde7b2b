"""What the search found, as words and as flags that are ready to paste."""

import shlex
from collections import Counter

from cem_spark.advice import clues
from cem_spark.advice.search import Fit, Search
from cem_spark.advice.survey import Survey
from cem_spark.advice.trial import Trial
from cem_spark.trace.losses import FIRST_SHARER

MOST_OFFERS = 4
BY_HAND = (
    "Name the columns with --columns pid=NAME,t=NAME,uid=NAME,rid=NAME, or make them with --sql."
)
ONLY_YOU_KNOW = "Replies and quotes look the same, so first check that these rows are reposts."


def flags(trial: Trial) -> str:
    first_sharer = " --first-sharer" if trial.options.first_sharer else ""
    return f"--columns {shlex.quote(trial.options.columns or '')}{first_sharer}"


def offers(fits: list[Fit], withhold: bool) -> str:
    first = fits[0].trial
    if not first.found:
        return (
            f"The first {first.rows:,} rows hold no repost beside its original, so no reading "
            f"could be tried. By their names, the columns are {flags(first)} (untried). "
            + ONLY_YOU_KNOW
        )
    assumed = f"{FIRST_SHARER} " if first.options.first_sharer else ""
    lead = (
        "One reading fits: pass" if len(fits) == 1 else "Several readings fit. Pass the true one:"
    )
    readings = ", or ".join(_shown(fit, withhold) for fit in fits[:MOST_OFFERS])
    return f"{assumed}{lead} {readings}. {ONLY_YOU_KNOW}"


def _shown(fit: Fit, withhold: bool) -> str:
    found = f"{fit.trial.found:,} reposts in {fit.trial.rows:,} rows"
    facts = ["" if withhold else fit.trial.example, found, fit.note]
    return f"{flags(fit.trial)} ({'; '.join(filter(None, facts))})"


def lost_times(search: Search) -> str:
    """Empty unless the rows of each reposted post all have one time."""
    for rank, rid in search.rids:
        times = [column for own, column in search.times if own < clues.UNNAMED]
        if rank == 0 and rid.repeats and times and all(column.is_fixed_by(rid) for column in times):
            return (
                f"The rows that share a {rid.name!r} also share their {times[0].name!r}, so that "
                "is the original's time, and the repost's own time is lost. Nothing shows who "
                "reposted first. Collect the data again, with each repost's own id and time."
            )
    return ""


def no_originals(search: Search) -> str:
    """Empty unless rids name other rows, and yet every row has one."""
    for rank, rid in search.rids:
        is_full = rank < clues.THING_RANK and len(rid.links) == len(rid.cells)
        for pid in search.pids_matching(rid) if is_full else []:
            for value, _ in Counter(v for v in rid.values if v not in pid.distinct).most_common(1):
                return (
                    f"Column {rid.name!r} names other rows, but marks none as an original. Its "
                    f"commonest value that names no row is {value[:80]!r}. If that stands for an "
                    "original, make it blank or -1. If it is a post, add that post's row."
                )
    return ""


def why_none(found: Survey, searches: list[Search]) -> str:
    """What the sample lacks. It claims no more than was examined."""
    if refusals := [refusal for own in searches for refusal in own.refusals]:
        return refusals[0]
    search = max(searches, key=lambda own: (bool(own.times), len(own.table[0].cells)))
    rows, paths = len(search.table[0].cells), sum(len(own.table) for own in searches)
    for column in search.table:
        if column.says(clues.NO_REPOST) and column.may_be_id and search.pids_matching(column):
            return (
                f"No reading with reposts fits. Column {column.name!r} names other posts, but is "
                "called after replies, quotes or likes. If you mean to study those, make it the "
                f"rid. {BY_HAND}"
            )
    linked = [rid for own in searches for rank, rid in own.rids if _may_link(own, rank, rid)]
    if linked or not search.times:
        lacking = "reposts find their originals and follow them in time"
        cause = f"in none do {lacking}" if search.times else "no column holds readable times"
        return f"The likeliest readings of {rows:,} rows were tried, and {cause}. {BY_HAND}"
    has_ids = any(c.says("id$|ur[il]$") or c.is_long and not c.is_recent for c in search.pids)
    lacking = "the reposted post's id" if has_ids else "post ids"
    if not (found.has_every_row and found.has_every_path):
        return (
            f"None of the {paths:,} columns that were examined holds {lacking} in the first "
            f"{rows:,} rows. If the export lacks that field, collect it too. {BY_HAND}"
        )
    return (
        f"Every column was examined in all {rows:,} rows, and none holds {lacking}, so this export "
        "cannot be used: it does not say which post each repost is of. Collect that field too."
    )


def _may_link(search: Search, rank: int, rid: clues.Column) -> bool:
    is_sparse = 0 < len(rid.links) < len(rid.cells)
    is_named = rank < clues.THING_RANK and bool(rid.links)
    return is_named or (is_sparse and bool(search.pids_matching(rid) or search.pid_like(rid)))
