"""What a cleaned trace holds beside its episodes, without the excluded users."""

from dataclasses import replace

from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading.canonical import WITHHELD
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.exclusion import Excluded, ExcludedCounts
from cem_spark.trace.prepared import Cleaned

NOBODY_EXCLUDED = (
    "No user of --exclude-users has a row in the trace. If one should, check that the file spells "
    "the ids as the trace's uid does."
)


def without_excluded(excluded: Excluded, cleaned: Cleaned, reading: Workspace) -> Cleaned:
    """Cleaning has left their rows out. This removes them from all the rest."""
    findings, rejected, profiles = cleaned.findings, cleaned.rejected, cleaned.profiles
    rows, warnings = findings.counts.dropped.get("excluded_user", 0), findings.warnings
    counts = ExcludedCounts(len(excluded.ids), rows, profiles=0)
    if rejected is not None:  # a damaged row does not reliably say whose it is
        rejected = rejected.withColumn("text", F.lit(WITHHELD))
    if profiles is not None:
        every = reading.checkpoint(profiles, "profiles")
        profiles = excluded.removed_from(every, "uid")
        counts = replace(counts, profiles=excluded.count_in(every, "uid"))
        if named := excluded.count_in(profiles, "name"):
            problem = f"--exclude-users holds the names of {named:,} users, and not their ids."
            if not counts.profiles:
                raise InputError(f"{problem} List the ids, as the trace's uid has them.")
            warnings = [*warnings, f"{problem} Those users were not excluded."]
    if counts.listed and not rows:
        warnings = [*warnings, NOBODY_EXCLUDED]
    findings = replace(
        findings,
        why_lost=excluded.hidden_in(findings.why_lost),
        warnings=list(map(excluded.hidden_in, warnings)),
        excluded=counts,
    )
    return replace(cleaned, findings=findings, rejected=rejected, profiles=profiles)
