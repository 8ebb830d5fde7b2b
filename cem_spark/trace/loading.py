"""From the input to a prepared trace. The input is read once, and by a retry not at all."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession

from cem_spark.erasure.checks import count_unmatched
from cem_spark.erasure.exclusion import ExcludedCounts, Exclusion, for_input
from cem_spark.progress import event, log
from cem_spark.reading.origin import Origin
from cem_spark.reading.platforms import LOCAL_IDS
from cem_spark.reading.reader import Input
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.background import Background
from cem_spark.spark.capacity import capacity
from cem_spark.spark.phases import Phases
from cem_spark.spark.scratch import Manifest
from cem_spark.spark.workspace import Workspace
from cem_spark.trace import losses, misreadings
from cem_spark.trace.chains import with_root_rids
from cem_spark.trace.cleaning import clean
from cem_spark.trace.counts import Counts, count_all, count_episodes
from cem_spark.trace.nesting import nested_schema, rows_of
from cem_spark.trace.ordering import Rules
from cem_spark.trace.partitioning import partition_count
from cem_spark.trace.posts import Posts, unique_posts
from cem_spark.trace.prepared import Cleaned, Findings, Prepared
from cem_spark.trace.profiles import latest, profiles_of
from cem_spark.trace.recorded_parents import (
    RecordedCounts,
    count_recorded,
    via_holds_users,
    with_via_as_user,
)
from cem_spark.trace.users import Users, number_users
from cem_spark.trace.warnings import VIA_HOLDS_USERS, about_cleaning, about_reading, about_recorded
from cem_spark.trace.withholding import without_excluded
from cem_spark.version import __version__

TOPIC = "trace"
Advise = Callable[[Input, Counts], losses.Cause]  # gives a better reading, if there is one


def load_trace(
    spark: SparkSession,
    source: Origin | DataFrame,
    options: ReadOptions,
    advise: Advise,
    phases: Phases,
    workspace: Workspace,
    earlier: Workspace | None = None,
    profiles: DataFrame | None = None,
    exclusion: Exclusion | None = None,
) -> Prepared:
    """Read and clean a trace, unless a killed run has left it in `earlier`.

    `earlier` may be `workspace`. `profiles` are a file's, one row a user.
    """
    rules = Rules.of(options, exclusion.excluded if exclusion else None)
    with phases.enter("read"):
        # The key is taken before reading, so that a change meanwhile cannot pass unseen.
        key = _key(source, options, exclusion) if earlier and isinstance(source, Origin) else None
        cleaned = _load(earlier, key, options) if earlier and key else None
        if cleaned is not None:
            event("reuse", "the input is unchanged; reusing the prepared trace")
            cleaned = cleaned if earlier is workspace else _copied(cleaned, workspace)
            return with_profiles(_renumbered(cleaned, workspace), profiles)
    with for_input(workspace, exclusion).scope() as reading:
        with phases.enter("read"):
            found = read_rows(spark, source, options, reading, withhold=exclusion is not None)
        phases.partitions = partition_count(capacity(spark), found.counts.usable)
        with phases.enter("clean"):
            trace = _clean(found, rules, exclusion, options, advise, key, workspace, reading)
    with phases.enter("clean"):
        _save(trace.cleaned, workspace)
        return with_profiles(trace, profiles)


def moved_to(workspace: Workspace, trace: Prepared) -> Prepared:
    """A trace that was prepared before the run had its folder, with its checkpoints there."""
    key, options = trace.cleaned.key, trace.cleaned.options
    cleaned = _load(workspace, key, options) if key else None
    if cleaned is None:
        cleaned = _copied(trace.cleaned, workspace)
        _save(cleaned, workspace)
    profiles = trace.profiles and trace.profiles.kept_in(workspace)
    moved = _renumbered(cleaned, workspace)
    # The rows and the numbers are the same, so the estimates still hold.
    return replace(moved, profiles=profiles, estimates=trace.estimates)


def subset(trace: Prepared, chosen: Column) -> Prepared:
    """The trace of some whole episodes."""
    nested = trace.kept.where(chosen)
    users = number_users(nested, trace.partitions, trace.workspace)
    counts = replace(trace.counts, **vars(count_episodes(nested)[0]), **vars(users.counts))
    findings = replace(trace.cleaned.findings, counts=counts)
    cleaned = replace(trace.cleaned, nested=nested, findings=findings, key=None)
    return replace(trace, cleaned=cleaned, numbered_users=users, planned={}, estimates={})


def with_profiles(trace: Prepared, file: DataFrame | None) -> Prepared:
    """The trace with the profiles of its own rows, and over them the `file`'s."""
    logged, count = trace.cleaned.profiles, trace.counts.users
    profiles = profiles_of(trace.users, count, logged, file, trace.workspace)
    if profiles is None:
        return trace
    counts = profiles.counts
    line = f"follower counts for {counts.coverage:.1%} of users, names for {counts.with_name:,}"
    event("profiles", line, coverage=counts.coverage)
    if counts.unreadable_counts:
        log.warning(
            f"{counts.unreadable_counts:,} counts in the profiles are negative or unreadable, "
            "and are taken as unknown."
        )
    return replace(trace, profiles=profiles, planned={})


def _clean(
    found: Input,
    rules: Rules,
    exclusion: Exclusion | None,
    options: ReadOptions,
    advise: Advise,
    key: str | None,
    workspace: Workspace,
    reading: Workspace,
) -> Prepared:
    """The trace of the rows that were read. What only cleaning needs is kept in `reading`."""
    misreadings.require_known_kinds(found)
    available = capacity(found.parsed.sparkSession)
    partitions = partition_count(available, found.counts.usable)
    workspace.trace_rows = found.counts.usable
    unmatched = 0 if exclusion is None else count_unmatched(exclusion, found.rows)
    posts = unique_posts(found, rules, found.has_format(*LOCAL_IDS), partitions, reading)
    misreadings.require_one_server(found, posts)
    misnamed = found.counts.vias > 0 and via_holds_users(posts.rows, found.counts.vias)
    if misnamed:
        posts = replace(posts, rows=with_via_as_user(posts.rows))
    nested = workspace.checkpoint(clean(with_root_rids(posts, reading), rules, partitions), "clean")
    with Background(nested.sparkSession) as background:
        counting = background.start(count_episodes, nested)
        users = number_users(nested.where("reason is null"), partitions, workspace)
    counts = count_all(found.counts, posts, *counting.result(), users.counts)
    findings = _findings(found, posts, nested, users, counts, options, advise)
    if misnamed:
        findings = replace(findings, warnings=[*findings.warnings, VIA_HOLDS_USERS])
    rejected = found.rejected if found.counts.malformed else None
    profiles = latest(found.profiles) if found.counts.profiles else None
    cleaned = Cleaned(nested, findings, options, key, rejected, profiles)
    if exclusion is not None:
        cleaned = without_excluded(exclusion, unmatched, cleaned, reading)
    cleaned = _copied(cleaned, workspace, "rejected", "profiles")
    return Prepared(cleaned, users, None, workspace, available, partitions)


def _findings(
    found: Input,
    posts: Posts,
    nested: DataFrame,
    users: Users,
    counts: Counts,
    options: ReadOptions,
    advise: Advise,
) -> Findings:
    misreadings.require_sound_times(options, counts)
    better = advise(found, counts)
    lost = losses.why_lost(rows_of(nested, "pid", "uid"), counts, better)
    if lost.text and options.lookback and not lost.is_fault:
        lost = losses.Cause(f"{losses.BEYOND_LOOKBACK} {lost.text}")
    if lost.text:  # which holds that advice, and is judged by --max-dropped
        better = losses.Cause()
    misreadings.require_no_better_reading(found, options, counts, better)
    warnings = [*about_reading(found), *about_cleaning(counts, lost, better, posts)]
    if not options.exact_ids:
        warnings += misreadings.checked_users(counts, users.ranked)
    recorded = None
    if "parent" in nested.columns:
        recorded = count_recorded(nested, counts.reposts)
        warnings += about_recorded(recorded)
    return Findings(found.description, found.roles, counts, lost, warnings, recorded)


def _renumbered(cleaned: Cleaned, workspace: Workspace) -> Prepared:
    """The trace of stored rows. The users' numbers are not stored, since one job gives them."""
    available, rows = capacity(cleaned.nested.sparkSession), cleaned.findings.counts.usable
    partitions, workspace.trace_rows = partition_count(available, rows), rows
    users = number_users(cleaned.nested.where("reason is null"), partitions, workspace)
    return Prepared(cleaned, users, None, workspace, available, partitions)


def _key(origin: Origin, options: ReadOptions, exclusion: Exclusion | None) -> str | None:
    if options.sql is not None:  # which may read other tables, or the clock
        return None
    stamp, layout = origin.stamp(), f"{__version__} {nested_schema().names}"
    content = f"{layout} {stamp} {options} {exclusion and exclusion.checksum}"
    return stamp and hashlib.sha256(content.encode()).hexdigest()


def _frames(cleaned: Cleaned) -> dict[str, DataFrame]:
    frames = {name: getattr(cleaned, name) for name in ("nested", "rejected", "profiles")}
    return {name: frame for name, frame in frames.items() if frame is not None}


def _copied(cleaned: Cleaned, workspace: Workspace, *only: str) -> Cleaned:
    copies: dict[str, Any] = {
        name: workspace.checkpoint(frame, name)
        for name, frame in _frames(cleaned).items()
        if name in only or not only
    }
    return replace(cleaned, **copies)


def _save(cleaned: Cleaned, workspace: Workspace) -> None:
    if cleaned.key is not None and workspace.scratch is not None:
        workspace.save(TOPIC, cleaned.key, Manifest(asdict(cleaned.findings), _frames(cleaned)))
        event("prepared", "saved the prepared trace")


def _load(workspace: Workspace, key: str, options: ReadOptions) -> Cleaned | None:
    saved = workspace.load(TOPIC, key)
    if saved is None:
        return None
    facts = dict(saved.metadata)
    facts["counts"] = Counts(**facts["counts"])
    facts["lost"] = losses.Cause(**facts["lost"])
    facts["recorded"] = facts["recorded"] and RecordedCounts(**facts["recorded"])
    facts["excluded"] = facts["excluded"] and ExcludedCounts(**facts["excluded"])
    return Cleaned(findings=Findings(**facts), options=options, key=key, **saved.frames)
