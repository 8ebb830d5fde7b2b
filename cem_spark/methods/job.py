"""What every method is given, and what it gives back."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame

from cem_spark.arrays import Array, groups
from cem_spark.errors import SolverError
from cem_spark.progress import Clock, event
from cem_spark.runs.checkpoints import Checkpoints, History, State
from cem_spark.settings import Settings
from cem_spark.spark import parts
from cem_spark.trace import plan
from cem_spark.trace.links import Links, explained
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View


@dataclass
class Job:
    trace: Prepared
    settings: Settings
    clock: Clock = field(default_factory=Clock)
    checkpoints: Checkpoints | None = None
    shard_count: int = 0

    def shards(self, view: View) -> RDD[Shard]:
        """Followers in shards. A resumed run keeps its checkpoint's count, whatever the cores."""
        found = self.trace.survey(view)
        if view.thin or view.latest:
            plan.check_work(self.trace.parts, view, found, self.settings.max_work)
        stored = self.checkpoints.shard_count if self.checkpoints else None
        shards = self.trace.shards(view, stored or self.settings.partitions)
        self.shard_count = shards.getNumPartitions()
        event("plan", f"followers in {self.shard_count} shards", shards=self.shard_count)
        return shards

    def resume(self) -> tuple[State | None, History] | None:
        return self.checkpoints.load() if self.checkpoints else None

    def checkpoint(self, state: State | None, history: History) -> None:
        if self.checkpoints is not None and self.checkpoints.due():
            with self.clock.stage("checkpoint"):
                self.checkpoints.save(state, history)


@dataclass
class Outcome:
    """One shard's part of a result."""

    edges: pa.Table
    # Episodes with an unexplained repost, before and after repair.
    infeasible: tuple[Array, Array]
    counts: Counter[str] = field(default_factory=Counter)
    pairs: pa.Table | None = None
    parents: pa.Table | None = None
    error: SolverError | None = None  # with counts["failed"]


@dataclass
class Fit:
    outcomes: RDD[Outcome]
    edges: DataFrame
    summary: dict[str, Any]
    pairs: DataFrame | None = None
    parents: DataFrame | None = None
    warnings: list[str] = field(default_factory=list)


def infeasible_episodes(shard: Shard, linked_reposts: Array) -> Array:
    reposts = shard.reposts
    return np.unique(reposts.episode[~explained(shard, linked_reposts) & (reposts.before > 0)])


def outcome_of(shard: Shard, pairs: pa.Table, links: Links, likely: Array, added: Array) -> Outcome:
    """The graph of the `likely` pairs and those that repair `added`."""
    is_edge = likely | added
    before, after = (
        infeasible_episodes(shard, links.repost[e[links.edge]]) for e in (likely, is_edge)
    )
    edges = pairs.append_column("repaired", pa.array(added)).filter(is_edge)
    return Outcome(
        edges, (before, after), Counter(edges=edges.num_rows, repaired=int(added.sum())), pairs
    )


def tally(outcomes: RDD[Any]) -> Counter[str]:
    """Sum the shards' `counts`, and count their `infeasible` episodes, each only once."""
    count = outcomes.getNumPartitions()

    def split(outcome: Outcome) -> Iterator[tuple[int, Any]]:
        yield 0, outcome.counts
        for stage, episodes in zip(("before", "after"), outcome.infeasible, strict=True):
            for partition, rows in groups(episodes % count):
                yield partition, (f"infeasible_{stage}", episodes[rows])

    def total(messages: list[Any]) -> Counter[str]:
        counts = sum((m for m in messages if isinstance(m, Counter)), Counter[str]())
        lists = [m for m in messages if not isinstance(m, Counter)]
        for name in {name for name, _ in lists}:
            counts[name] = len(np.unique(np.concatenate([e for n, e in lists if n == name])))
        return counts

    return parts.gather(parts.route(outcomes, count, split), total).reduce(add)


def conclude(job: Job, outcomes: RDD[Outcome], schema: pa.Schema) -> tuple[Fit, Counter[str]]:
    """The fit, with the figures that every method reports, and the summed counts."""
    with job.clock.stage("edges"):
        counts = tally(parts.keep(outcomes))
    if counts["failed"]:
        raise outcomes.map(lambda outcome: outcome.error).filter(bool).first() or SolverError()
    episodes = job.trace.survey().counts["episodes"]
    summary = {
        "edges": counts["edges"],
        "repaired_edges": counts["repaired"],
        "feasible_before_repair": 1 - counts["infeasible_before"] / episodes,
        "feasible_after_repair": 1 - counts["infeasible_after"] / episodes,
        "shards": job.shard_count,
    }
    edges = parts.to_frame(job.trace.spark, outcomes.map(lambda outcome: outcome.edges), schema)
    return Fit(outcomes, edges, summary), counts
