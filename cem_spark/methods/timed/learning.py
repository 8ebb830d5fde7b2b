"""The timed model's EM: a kernel sends the messages, and Spark sums what the update needs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from cem_spark.methods.context import FitContext
from cem_spark.methods.timed import beliefs, model
from cem_spark.methods.timed.audiences import Audiences
from cem_spark.methods.timed.beliefs import BINS, UNIT, Sums
from cem_spark.methods.timed.model import Model, Totals
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.prefixes import Content
from cem_spark.shards.shard import Shard
from cem_spark.shards.sharding import Prefixes
from cem_spark.spark.background import Background
from cem_spark.spark.iterate import Method
from cem_spark.spark.scratch import Manifest
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.prepared import Prepared

TOLERANCE = 0.01
MAX_PREDECESSORS = 1000
# The parameters are few, so a sample of the followers with about this much work settles them.
SAMPLE_WORK, FEWEST_SAMPLED = 30e6, 1000
# The arrays of Sums by name, and `followers` by their number of reposts.
SUMS = pa.schema([("name", pa.string()), ("bin", pa.int64()), ("sum", pa.int64())])


@dataclass(frozen=True)
class Pass:
    pass_: int
    edges_per_repost: float
    outside: float
    change: float
    converged: bool

    def line(self) -> str:
        return f"pass {self.pass_}: outside={self.outside:.3f} change={self.change:.3g}"


@dataclass(frozen=True)
class State:
    model: Model

    def manifest(self) -> Manifest:
        return Manifest({"model": asdict(self.model)}, {})

    @staticmethod
    def restore(manifest: Manifest) -> "State":
        return State(Model(**manifest.metadata["model"]))


@dataclass(frozen=True)
class FittedModel:
    """What a shard needs to score its pairs."""

    model: Model
    trace_totals: Totals
    audiences: Audiences | None

    def terms(self, shard: Shard) -> beliefs.Terms:
        terms = self.model.terms(self.trace_totals, shard)
        if self.audiences is None:
            return terms
        popularity = self.audiences.popularity(self.trace_totals, shard)
        return terms._replace(prior=self.model.density * popularity)


@dataclass(frozen=True)
class Learned:
    fitted: FittedModel
    history: list[Pass]
    candidate_filter: CandidateFilter  # of all followers
    sample: Prefixes  # what the model was learned from
    sample_is_everyone: bool


def content_for(trace: Prepared, with_lists: bool = False) -> Content:
    """What the model's kernels need of the prefixes."""
    counts = ("followers", "following") if trace.has_counts else ()
    more = ("activity", "drawn") if with_lists else ()  # for the features of the pair model
    return Content(times=True, totals=("reposts", "reach", "exposure", *counts, *more))


def learn(trace: Prepared, context: FitContext, content: Content) -> Learned:
    settings = context.settings
    everyone = CandidateFilter(settings.max_predecessors or MAX_PREDECESSORS, record=context.record)
    with context.phases.enter("em"):
        with Background(trace.spark) as background:
            summing = background.start(Totals.of, trace)
            work = planner.cost_estimate(trace, everyone, content).work_by_clocks
        trace_totals = summing.result()
        share = max(SAMPLE_WORK / work, FEWEST_SAMPLED / trace.counts.reposters)
        sample = planner.by_work(trace, replace(everyone, share=share), settings, content)
        sample = sample.kept_in(context.workspace)

        def step(state: State, history: Sequence[Pass], _: Workspace) -> tuple[State, Pass]:
            sums, followers = _summed(sample, state.model, trace_totals)  # the E-step
            new = model.updated(trace_totals, sums, followers)  # the M-step
            return State(new), _pass(history, sums, followers, state.model, new)

        start = State(model.start(trace_totals))
        last, history = context.iterate(Method(lambda _: start, step, State.restore, Pass))
        fitted = FittedModel(last.model, trace_totals, Audiences.of(trace, trace_totals))
    return Learned(fitted, history, everyone, sample, sample_is_everyone=share >= 1)


def _pass(
    history: Sequence[Pass], sums: Sums, followers: Counter[int], last: Model, new: Model
) -> Pass:
    reposts = UNIT * sum(count * number for count, number in followers.items())
    edges, outside = int(sums.used[0]) / reposts, int(sums.outside_ages.sum()) / reposts
    change = 1.0
    if history:
        change = max(
            abs(edges - history[-1].edges_per_repost),
            abs(outside - history[-1].outside),
            float(np.abs(np.subtract(new.delays, last.delays)).sum() / 2),
        )
    return Pass(len(history) + 1, edges, outside, change, converged=change < TOLERANCE)


def _summed(prefixes: Prefixes, current: Model, trace_totals: Totals) -> tuple[Sums, Counter[int]]:
    found: dict[str, Counter[int]] = {name: Counter() for name in (*Sums._fields, "followers")}
    parts = prefixes.apply(partial(_expect, current, trace_totals), SUMS)
    for name, at, total in parts.groupBy("name", "bin").agg(F.sum("sum")).collect():
        found[name][at] = total
    arrays = (np.array([found[name][at] for at in range(BINS)]) for name in Sums._fields)
    return Sums(*arrays), found["followers"]


def _expect(current: Model, trace_totals: Totals, shard: Shard) -> Iterator[pa.Table]:
    relayed = np.count_nonzero(shard.reposts.parent > shard.reposts.author)
    shard = shard.with_recorded_parents_only()
    spans, terms = beliefs.spans_of(shard), current.terms(trace_totals, shard)
    sums = beliefs.expect(shard.member, shard.member_t, shard.reposts, spans, terms)
    sums.direct[0] -= relayed * UNIT  # the kernel took those parents for authors
    for name, values in {**sums._asdict(), "followers": np.bincount(np.diff(shard.bounds))}.items():
        at = np.flatnonzero(values)
        yield pa.table([[name] * len(at), at, values[at]], schema=SUMS)
