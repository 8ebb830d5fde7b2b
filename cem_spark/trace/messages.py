"""What a user is told of a trace that no method can work on."""

from cem_spark.errors import InputError
from cem_spark.trace.prepared import Prepared


def require_reposts(trace: Prepared) -> None:
    counts, findings = trace.counts, trace.cleaned.findings
    if counts.reposts:
        return
    if not counts.rows and trace.cleaned.options.lookback:
        raise InputError("No row is in the window. Check the feed, or widen --since and --until.")
    if not counts.rows:
        raise InputError("The trace is empty. Give a file with rows of pid, t, uid, rid.")
    formats = " and ".join(sorted({source["format"] for source in findings.sources}))
    if counts.usable == counts.originals:
        cause = f"has no reposts among its {counts.rows:,} rows"
        cure = findings.lost.text or "Check that rid holds the reposted post's id (see --columns)."
    else:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.dropped.items() if n)
        cause = f"has no reposts left after cleaning ({reasons})"
        cure = findings.lost.text or "Check that rid holds the pid of another user's post."
    if counts.dropped["outside_window"] and not counts.reposts_in_window:
        cure = "Widen --since and --until."
    raise InputError(f"The trace, read as {formats}, {cause}. Taken: {findings.roles}. {cure}")
