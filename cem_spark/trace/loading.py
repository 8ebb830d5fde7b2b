"""From the input to a prepared trace. The input is read once, and by a retry not at all."""

import hashlib
from dataclasses import asdict, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cem_spark.progress import event, log
from cem_spark.reading.origin import Origin, find
from cem_spark.reading.platforms import LOCAL_IDS
from cem_spark.reading.reader import Input, read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.capacity import capacity
from cem_spark.spark.clock import Clock
from cem_spark.spark.store import FolderStore, Saved, Store
from cem_spark.trace import plan
from cem_spark.trace.chains import with_root_rids
from cem_spark.trace.cleaning import clean
from cem_spark.trace.counts import Counts, count_all
from cem_spark.trace.episodes import users_of
from cem_spark.trace.nesting import nested_schema, rows_of
from cem_spark.trace.ordering import Rules
from cem_spark.trace.posts import unique_posts
from cem_spark.trace.prepared import Cleaned, Findings, Prepared
from cem_spark.trace.profiles import latest, profiles_of
from cem_spark.trace.recorded import RecordedCounts, count_recorded
from cem_spark.trace.warnings import about_recorded, better_column, warnings_about, why_lost
from cem_spark.version import __version__

TOPIC = "trace"


def load_trace(
    spark: SparkSession,
    data: str | DataFrame,
    options: ReadOptions,
    clock: Clock,
    store: Store,
    earlier: FolderStore | None = None,
    profiles: DataFrame | None = None,
) -> Prepared:
    """`earlier` is where a killed run may have left the cleaned trace. It may be `store` itself.

    `profiles` are a file's, one row a user.
    """
    rules = Rules.of(options)
    with clock.stage("read"):
        source = find(spark, data) if isinstance(data, str) else data
        # The key is taken before reading, so that a change meanwhile cannot pass unseen.
        key = _key(source, options) if earlier and isinstance(source, Origin) else None
        cleaned = _load(earlier, key, options) if earlier and key else None
        if cleaned is not None:
            event("reuse", "the input is unchanged; reusing the prepared trace")
            cleaned = cleaned if earlier is store else _copied(cleaned, store)
            return _announced(prepared_from(cleaned, profiles, store))
        found = read_rows(spark, source, options, store)
    clock.partitions = plan.partition_count(capacity(spark), found.counts.usable)
    with clock.stage("clean"):
        cleaned = _clean(found, rules, options, key, clock.partitions, store)
        _save(cleaned, store)
        return _announced(prepared_from(cleaned, profiles, store))


def moved_to(store: Store, trace: Prepared) -> Prepared:
    """A trace that was prepared before the run had its folder, staged there."""
    key, options = trace.cleaned.key, trace.cleaned.options
    cleaned = _load(store, key, options) if key else None
    if cleaned is None:
        cleaned = _copied(trace.cleaned, store)
        _save(cleaned, store)
    moved = Prepared(cleaned, store, trace.profiles and trace.profiles.staged_in(store))
    moved.surveys.update(trace.surveys)  # the rows are the same
    return moved


def prepared_from(cleaned: Cleaned, file: DataFrame | None, store: Store) -> Prepared:
    count = cleaned.findings.counts.users
    profiles = profiles_of(cleaned.users, count, cleaned.profiles, file, store)
    if profiles is not None:
        counts = profiles.counts
        line = f"follower counts for {counts.coverage:.1%} of users, names for {counts.with_name:,}"
        event("profiles", line, coverage=counts.coverage)
        if counts.unreadable_counts:
            log.warning(
                f"{counts.unreadable_counts:,} counts in the profiles are negative or unreadable, "
                "and are taken as unknown."
            )
    return Prepared(cleaned, store, profiles)


def _clean(
    found: Input, rules: Rules, options: ReadOptions, key: str | None, partitions: int, store: Store
) -> Cleaned:
    local_ids = any(source["format"] in LOCAL_IDS for source in found.description)
    posts = unique_posts(found, rules.first_sharer, local_ids, partitions, store)
    nested = store.stage(clean(with_root_rids(posts, store), rules, partitions), "clean")
    users = store.stage(users_of(nested), "users")
    rejected = store.stage(found.rejected, "rejected") if found.counts.malformed else None
    profiles = store.stage(latest(found.profiles), "profiles") if found.counts.profiles else None
    store.release(found.parsed)

    counts = count_all(found.counts, posts, nested, users)
    other_column = better_column(found, counts, options)
    lost = why_lost(rows_of(nested, "pid", "uid"), counts, other_column)
    warnings = warnings_about(counts, lost, other_column, posts.collision, users)
    recorded = None
    if "parent" in nested.columns:
        recorded = count_recorded(nested, counts.reposts)
        warnings += about_recorded(recorded)
    findings = Findings(found.description, found.roles, counts, lost, warnings, recorded)
    return Cleaned(nested, users, findings, options, key, rejected=rejected, profiles=profiles)


def _announced(trace: Prepared) -> Prepared:
    counts, work = trace.counts, trace.survey().work
    event(
        "trace",
        f"{counts.episodes:,} episodes, {counts.reposts:,} reposts, {counts.users:,} users; "
        f"estimated work: {work:,} candidate pairs",
        episodes=counts.episodes,
        reposts=counts.reposts,
        users=counts.users,
        work=work,
    )
    if counts.replayed_rows:
        log.info(f"{counts.replayed_rows:,} replayed rows take the time of their record's key")
    for warning in trace.cleaned.findings.warnings:
        log.warning(warning)
    return trace


def _key(origin: Origin, options: ReadOptions) -> str | None:
    stamp, layout = origin.stamp(), f"{__version__} {nested_schema().names}"
    return stamp and hashlib.sha256(f"{layout} {stamp} {options}".encode()).hexdigest()


def _frames(cleaned: Cleaned) -> dict[str, DataFrame]:
    frames = {name: getattr(cleaned, name) for name in ("nested", "users", "rejected", "profiles")}
    return {name: frame for name, frame in frames.items() if frame is not None}


def _copied(cleaned: Cleaned, store: Store) -> Cleaned:
    copies: dict[str, Any] = {
        name: store.stage(frame, name) for name, frame in _frames(cleaned).items()
    }
    return replace(cleaned, **copies)


def _save(cleaned: Cleaned, store: Store) -> None:
    if cleaned.key is not None and isinstance(store, FolderStore):
        store.save(TOPIC, cleaned.key, Saved(asdict(cleaned.findings), _frames(cleaned)))
        event("prepared", "saved the prepared trace")


def _load(store: Store, key: str, options: ReadOptions) -> Cleaned | None:
    saved = store.load(TOPIC, key)
    if saved is None:
        return None
    facts = dict(saved.facts)
    facts["counts"] = Counts(**facts["counts"])
    facts["recorded"] = facts["recorded"] and RecordedCounts(**facts["recorded"])
    return Cleaned(findings=Findings(**facts), options=options, key=key, **saved.frames)
