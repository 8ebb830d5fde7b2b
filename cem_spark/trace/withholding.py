"""What a cleaned trace holds beside its episodes, without the excluded users."""

from dataclasses import replace

from pyspark.sql import functions as F

from cem_spark.erasure.checks import require_no_names
from cem_spark.erasure.exclusion import ExcludedCounts, Exclusion
from cem_spark.reading.canonical import WITHHELD
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.prepared import Cleaned


def without_excluded(
    exclusion: Exclusion, unmatched: int, cleaned: Cleaned, reading: Workspace
) -> Cleaned:
    """Cleaning has left their rows out. This removes them from all the rest."""
    findings, rejected, profiles = cleaned.findings, cleaned.rejected, cleaned.profiles
    excluded, rows = exclusion.excluded, findings.counts.dropped.get("excluded_user", 0)
    counts = ExcludedCounts(len(exclusion.users), unmatched, rows, profiles=0)
    if rejected is not None:  # a damaged row does not reliably say whose it is
        rejected = rejected.withColumn("text", F.lit(WITHHELD))
    if profiles is not None:
        every = reading.checkpoint(profiles, "profiles")
        require_no_names(exclusion, every)
        profiles = excluded.removed_from(every, "uid")
        counts = replace(counts, profiles=every.count() - profiles.count())
    findings = replace(
        findings,
        lost=replace(findings.lost, text=excluded.hidden_in(findings.lost.text)),
        warnings=list(map(excluded.hidden_in, findings.warnings)),
        excluded=counts,
    )
    return replace(cleaned, findings=findings, rejected=rejected, profiles=profiles)
